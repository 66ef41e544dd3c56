"""The instruments, and what is wrong: alarms, faults and the station's state."""
