"""What a file holds, for `stationd inspect`."""
