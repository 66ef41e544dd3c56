"""One visit to a target, from its journal's opening to its end."""
