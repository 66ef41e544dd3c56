"""Starts the station's parts, runs its control loop, and shuts it down."""
