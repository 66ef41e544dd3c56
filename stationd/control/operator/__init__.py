"""The operator's commands, and steering by other programs."""
