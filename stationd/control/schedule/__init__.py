"""The targets, and which of them is visited when."""
