"""From a visit's journal to its files, their upload and their deletion."""
