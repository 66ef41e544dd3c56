"""How the solid Earth's tides move a station (IERS Conventions 2010, sections 7.1.1 and 7.1.4)."""

import erfa
import numpy as np

from stationd.earth import frames
from stationd.earth.instant import Instant
from stationd.earth.moon import moon_gcrs_m
from stationd.earth.orientation import eop_table
from stationd.earth.sun import sun_gcrs_m
from stationd.earth.units import JD_OF_MJD_ZERO, Floats

_RADIUS_M = 6_378_136.6
_MOON_MASS, _SUN_MASS = 0.0123000371, 332_946.0482  # in Earths
_H2, _L2, _H3, _L3 = 0.6078, 0.0847, 0.292, 0.015
_K1_M = -0.0253  # the core resonates near a day, so this one wave needs a Love number of its own
_NODE_S = 1800.0


def body_tide_m(station_m: Floats, moon_m: Floats, sun_m: Floats, sidereal_rad: Floats) -> Floats:
    """The displacement by the body tide. All vectors are Earth-fixed.

    The permanent tide is included, as the ITRF's tide-free coordinates require.
    """
    up = station_m / np.linalg.norm(station_m, axis=1, keepdims=True)
    x, y, z = up.T
    total_m = up * (_K1_M * z * (x * np.sin(sidereal_rad) + y * np.cos(sidereal_rad)))[:, None]
    for body_m, mass in (moon_m, _MOON_MASS), (sun_m, _SUN_MASS):
        distance_m = np.linalg.norm(body_m, axis=1, keepdims=True)
        cos = (body_m * up).sum(axis=1, keepdims=True) / distance_m
        level, near = body_m / distance_m - cos * up, _RADIUS_M / distance_m
        second = _H2 * (1.5 * cos**2 - 0.5) * up + 3 * _L2 * cos * level
        third = _H3 * (2.5 * cos**3 - 1.5 * cos) * up + _L3 * (7.5 * cos**2 - 1.5) * level
        total_m += mass * _RADIUS_M * near**3 * (second + near * third)
    return np.asarray(total_m)


def tide_m(station_m: Floats, base: Instant, offsets_s: Floats) -> Floats:
    """The body tide and the pole tide, for each place at its own time."""
    # The series are slow, and so are the Moon and Sun: take them each half hour, and interpolate.
    steps = np.unique(offsets_s // _NODE_S)
    nodes_s = np.union1d(steps, steps + 1) * _NODE_S
    jd, days = base.tai_jd(offsets_s)
    pole_x, pole_y, ut1_s = eop_table().at(jd - JD_OF_MJD_ZERO + days)
    angle_rad = erfa.era00(jd, days + ut1_s / 86_400)
    to_equator = erfa.c2i00b(*frames.tt_jd(base, nodes_s))
    turning, bodies_m = erfa.rz(angle_rad, np.eye(3)), []
    for body in moon_gcrs_m, sun_gcrs_m:
        at_nodes_m = frames.turned(to_equator, body(base, nodes_s))
        between_m = np.column_stack([np.interp(offsets_s, nodes_s, axis) for axis in at_nodes_m.T])
        bodies_m.append(frames.turned(turning, between_m))
    years = (jd - erfa.DJ00 + days) / erfa.DJY
    wobble_x_as = pole_x * erfa.DR2AS - (0.0550 + 0.001677 * years)  # from the secular pole
    wobble_y_as = 0.3205 + 0.003460 * years - pole_y * erfa.DR2AS
    moon_m, sun_m = bodies_m
    return body_tide_m(station_m, moon_m, sun_m, angle_rad) + _pole_tide_m(
        station_m, np.column_stack([wobble_x_as, wobble_y_as, 0 * years])
    )


def _pole_tide_m(station_m: Floats, wobble_as: Floats) -> Floats:
    up = station_m / np.linalg.norm(station_m, axis=1, keepdims=True)
    toward, sin_lat = (wobble_as * up).sum(axis=1, keepdims=True), up[:, 2:]
    slope = sin_lat * wobble_as + toward * np.array([0, 0, 1]) - 2 * sin_lat * toward * up
    return np.asarray(-0.066 * sin_lat * toward * up - 0.009 * slope)
