"""The operator's commands, and the client that sends them to the daemon."""
