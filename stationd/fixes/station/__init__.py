"""The position of a station."""
