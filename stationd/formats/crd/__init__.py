"""ILRS Consolidated Ranging Data, versions 1 and 2."""
