"""The formats of predictions: ephemerides, elements and broadcast messages."""
