"""Synchronises the instruments' counts to UTC."""
