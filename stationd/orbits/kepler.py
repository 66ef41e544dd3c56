"""Kepler's ellipse."""

import numpy as np

from stationd.earth.units import Floats


def true_anomaly(mean_anomaly: Floats, eccentricity: Floats | float) -> Floats:
    """The true anomaly, in the same revolution as the mean anomaly."""
    e, wrapped = eccentricity, (mean_anomaly + np.pi) % (2 * np.pi) - np.pi
    anomaly = wrapped + 0.85 * e * np.sign(wrapped)  # Danby's start, from which Newton never fails
    for _ in range(50):
        step = (anomaly - e * np.sin(anomaly) - wrapped) / (1 - e * np.cos(anomaly))
        anomaly = anomaly - step
        if np.abs(step).max(initial=0) < 1e-10:
            break
    ahead = 2 * np.arctan2(e * np.sin(anomaly), 1 + np.sqrt(1 - e * e) - e * np.cos(anomaly))
    return np.asarray(mean_anomaly + (anomaly - wrapped) + ahead)


def direction(node: Floats, inclination: Floats, from_node: Floats) -> Floats:
    """Unit vectors in an orbit's plane, at these angles from its ascending node."""
    along, across = np.cos(from_node), np.sin(from_node)
    level, cos, sin = across * np.cos(inclination), np.cos(node), np.sin(node)
    x, y = along * cos - level * sin, along * sin + level * cos
    return np.stack([x, y, across * np.sin(inclination)], axis=-1)
