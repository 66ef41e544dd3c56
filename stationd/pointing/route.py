"""Azimuth as the mount's axis counts it, which can run past a full turn."""

import math

import numpy as np

from stationd.earth.site import az_el_deg
from stationd.pointing.track import TRANSMIT, Track


def starting_azimuth_deg(
    track: Track, start_s: float, end_s: float, travel_deg: tuple[float, float], now_deg: float
) -> float:
    """The turn of the cable wrap that follows the pass longest; of equals, the nearest."""
    times_s = np.linspace(start_s, end_s, 500)
    sky_deg = np.unwrap(az_el_deg(track.values(times_s, TRANSMIT))[0], period=360)

    def merit(turn_deg: int) -> tuple[int, float]:
        inside = (sky_deg + turn_deg >= travel_deg[0]) & (sky_deg + turn_deg <= travel_deg[1])
        followed = len(inside) if inside.all() else int(inside.argmin())
        return followed, -abs(sky_deg[0] + turn_deg - now_deg)

    return float(sky_deg[0] + max(range(-720, 721, 360), key=merit))


def axis_azimuth_deg(sky_deg: float, last_deg: float, travel_deg: tuple[float, float]) -> float:
    """The axis angle for a sky azimuth: nearest the last one, unwinding only at a stop."""
    low_deg, high_deg = travel_deg
    axis_deg = last_deg + math.remainder(sky_deg - last_deg, 360)
    if axis_deg > high_deg and axis_deg - 360 >= low_deg:
        return axis_deg - 360
    if axis_deg < low_deg and axis_deg + 360 <= high_deg:
        return axis_deg + 360
    return axis_deg
