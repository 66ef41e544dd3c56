"""What drivers share: ports, the link, and NMEA sentences."""
