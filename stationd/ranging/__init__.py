"""Laser ranging: from timer epochs to normal points."""
