"""What the station measures. Each feature is one folder, behind the seam of `stationd.features`."""
