"""The work of the commands that compute, as functions that return results and never print."""
