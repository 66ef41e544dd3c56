"""Rules out the times at which a target is far below the horizon, to save propagating it.

From each anchor, a true position, the target is carried along a circle to the next anchor. A target
that does not arrive there is not screened, nor is one whose orbit is eccentric or about to decay.
"""

import numpy as np

from stationd.earth.frames import teme
from stationd.earth.instant import Instant
from stationd.earth.site import Site
from stationd.earth.units import EARTH_RADIUS_M, EARTH_SPIN_RAD_S, Flags, Floats
from stationd.orbits.fleet import Fleet

_ANCHOR_STEPS = 16
_MOST_ECCENTRICITY = 0.05
_LOWEST_PERIGEE_M = EARTH_RADIUS_M + 250e3
_DRIFT_RAD = 0.02  # what the Earth's flattening and drag may add between anchors
_VERTICAL_RAD = 0.004  # the most that a site's vertical leans from the Earth's centre
_RADIUS_MARGIN = 1.01


def may_be_up(fleet: Fleet, site: Site, start: Instant, grid_s: Floats, floor_deg: float) -> Flags:
    """By target and time: False if it is below the floor for half a step on either side."""
    maybe = np.ones((len(fleet), len(grid_s)), bool)
    records = {at: each for at, each in fleet.records.items() if each.ecco < _MOST_ECCENTRICITY}
    if not records:
        return maybe
    step_s, blocks = float(grid_s[1]), -(-len(grid_s) // _ANCHOR_STEPS)
    anchors_s = np.arange(blocks + 1, dtype=np.float64) * (_ANCHOR_STEPS * step_s)
    xyz_m, velocity_m_s = fleet.teme_states(list(records), anchors_s)
    radius_m = np.linalg.norm(xyz_m, axis=2)
    outward = xyz_m / radius_m[..., None]
    onward = velocity_m_s - outward * (velocity_m_s * outward).sum(axis=2, keepdims=True)
    onward /= np.linalg.norm(onward, axis=2, keepdims=True)

    eccentricity = np.array([each.ecco for each in records.values()])
    rate_rad_s = np.array([each.mdot + each.argpdot for each in records.values()]) / 60
    angles = rate_rad_s[:, None] * (np.arange(_ANCHOR_STEPS + 1) * step_s)
    cos, sin = np.cos(angles), np.sin(angles)
    # An ellipse runs ahead of its circle, or behind it, by up to twice its eccentricity.
    error_rad = 4.2 * eccentricity + _DRIFT_RAD
    arrival = outward[:, :-1] * cos[:, -1:, None] + onward[:, :-1] * sin[:, -1:, None]
    arrives = (arrival * outward[:, 1:]).sum(axis=2).min(axis=1) > np.cos(error_rad)
    swing = (1 + eccentricity) / (1 - eccentricity)  # from perigee to apogee
    screened = arrives & (radius_m.max(axis=1) / swing > _LOWEST_PERIGEE_M)

    # The angle at the Earth's centre, from the site to a target that stands at the floor.
    site_m, floor_rad = np.linalg.norm(site.xyz_m), np.radians(floor_deg) - _VERTICAL_RAD
    apogee_m = radius_m.max(axis=1) * swing * _RADIUS_MARGIN
    reach_rad = np.arccos(np.clip(site_m / apogee_m * np.cos(floor_rad), -1, 1)) - floor_rad
    reach_rad += 1.5 * error_rad + (rate_rad_s * swing**1.5 + EARTH_SPIN_RAD_S) * step_s / 2

    grid_to_end_s = np.arange(blocks * _ANCHOR_STEPS, dtype=np.float64) * step_s
    zenith = (site.xyz_m / site_m) @ teme(start, grid_to_end_s)
    zenith = zenith.reshape(blocks, _ANCHOR_STEPS, 3).swapaxes(1, 2)
    cosines = (outward[:, :-1].swapaxes(0, 1) @ zenith) * cos[:, :-1]
    cosines += (onward[:, :-1].swapaxes(0, 1) @ zenith) * sin[:, :-1]
    cosines = cosines.swapaxes(0, 1).reshape(len(records), -1)[:, : len(grid_s)]
    far = cosines < np.cos(np.minimum(reach_rad, np.pi))[:, None]
    maybe[list(records)] = ~(far & screened[:, None])
    return maybe


def widened(flags: Flags, steps: int) -> Flags:
    """Each row's flags, spread by so many places to either side."""
    wide = flags.copy()
    for step in range(1, steps + 1):
        wide[:, step:] |= flags[:, :-step]
        wide[:, :-step] |= flags[:, step:]
    return wide
