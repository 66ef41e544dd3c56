"""The daemon: config, planning, state machine, safety and the running of a pass."""
