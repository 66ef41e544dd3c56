"""Plots, each returned as a matplotlib Figure. Matplotlib is an optional extra."""
