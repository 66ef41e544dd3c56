"""Directions as east, north and up. Each part is a float on a tick, and an array in a plan."""

import math
from typing import Any

import numpy as np

Real = Any  # a float, or an array of them
Direction = tuple[Real, Real, Real]


def maths(value: Real) -> Any:
    """The module to compute with: numpy is many times slower than `math` on one number."""
    return np if isinstance(value, np.ndarray) else math


def from_az_el(az_deg: Real, el_deg: Real) -> Direction:
    level, up = turned(1.0, 0.0, el_deg)
    north, east = turned(level, 0.0, az_deg)
    return east, north, up


def to_az_el(direction: Direction) -> tuple[Real, Real]:
    east, north, up = direction
    m = maths(east)
    return m.degrees(m.atan2(east, north)) % 360, m.degrees(m.atan2(up, m.hypot(east, north)))


def turned(p: Real, q: Real, angle_deg: Real) -> tuple[Real, Real]:
    """Two components of a vector, rotated from the first toward the second."""
    m = maths(angle_deg)
    if m is math and not angle_deg:
        return p, q
    angle = m.radians(angle_deg)
    cos, sin = m.cos(angle), m.sin(angle)
    return p * cos - q * sin, p * sin + q * cos


def apart_deg(a: Direction, b: Direction) -> Real:
    """The angle on the sky between two unit vectors."""
    chord2 = (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2
    m = maths(chord2)
    return 2 * m.degrees(m.atan2(m.sqrt(chord2), m.sqrt(abs(4 - chord2))))


def unit(east: Real, north: Real, up: Real) -> Direction:
    size = (east * east + north * north + up * up) ** 0.5
    return east / size, north / size, up / size
