"""Keeps a running program's predictions current."""
