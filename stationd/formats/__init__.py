"""File formats, one module each: text to records and back."""
