"""The direct computation of what a site sees, with and without light time."""

from dataclasses import dataclass

import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.orientation import spin
from stationd.earth.site import Site
from stationd.earth.units import EARTH_SPIN_RAD_S, LIGHT_M_S, Floats
from stationd.orbits.orbit import Positions

_RATE_STEP_S = 0.1
_LIGHT_ROUNDS = 3  # each gains a factor of v/c


@dataclass(frozen=True)
class Leg:
    """The one-way path of light between the site and the target."""

    seconds: Floats
    target_xyz_m: Floats  # Earth-fixed, when the light is there
    enu_m: Floats  # the way that the telescope faces


def range_rate_m_s(orbit: Positions, site: Site, base: Instant, offsets_s: Floats) -> Floats:
    """The derivative of the geometric range. SGP4's own velocity is not quite that."""

    def change_m(step_s: float) -> Floats:
        after, before = (orbit.positions_m(base, offsets_s + s) for s in (step_s, -step_s))
        return length(after - site.xyz_m) - length(before - site.xyz_m)

    return (8 * change_m(_RATE_STEP_S) - change_m(2 * _RATE_STEP_S)) / (12 * _RATE_STEP_S)


def up_leg(orbit: Positions, site: Site, base: Instant, offsets_s: Floats) -> Leg:
    """Light that leaves the site at these times."""
    return _leg(orbit, site, base, offsets_s, 1)


def down_leg(orbit: Positions, site: Site, base: Instant, offsets_s: Floats) -> Leg:
    """Light that reaches the site at these times."""
    return _leg(orbit, site, base, offsets_s, -1)


def flight_s(site: Site, up: Leg) -> Floats:
    """The two-way flight time in vacuum, without the relativistic delay."""
    back_s = up.seconds
    for _ in range(_LIGHT_ROUNDS):
        back_s = length(spin(up.target_xyz_m, -EARTH_SPIN_RAD_S * back_s) - site.xyz_m) / LIGHT_M_S
    return up.seconds + back_s


def length(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)))


def _leg(orbit: Positions, site: Site, base: Instant, offsets_s: Floats, sign: int) -> Leg:
    # Light runs straight in the frame that does not turn, taken to match the Earth's at each time.
    xyz_m = orbit.positions_m(base, offsets_s)
    seconds = length(xyz_m - site.xyz_m) / LIGHT_M_S
    for _ in range(_LIGHT_ROUNDS):
        xyz_m = orbit.positions_m(base, offsets_s + sign * seconds)
        seconds = length(spin(xyz_m, sign * EARTH_SPIN_RAD_S * seconds) - site.xyz_m) / LIGHT_M_S
    # Turning the site along with the target takes in the aberration from the site's own motion.
    facing_m = spin(xyz_m - site.xyz_m, sign * EARTH_SPIN_RAD_S * seconds)
    return Leg(seconds, xyz_m, facing_m @ site.axes.T)
