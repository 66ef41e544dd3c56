"""Drivers of the laser, its range gate and its permit box."""
