"""What the daemon runs on: clocks, event loops, workers and logs."""
