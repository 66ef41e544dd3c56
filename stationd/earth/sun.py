"""Where the Sun stands, and where the Earth hides it."""

import erfa
import numpy as np

from stationd.earth import frames
from stationd.earth.instant import Instant
from stationd.earth.site import Site, az_el_deg
from stationd.earth.units import EARTH_RADIUS_M, Floats

SUN_GM_M3_S2 = 1.32712440e20
_SUN_RADIUS_M = 6.96e8


def sun_gcrs_m(base: Instant, offsets_s: Floats) -> Floats:
    """Geometric positions from the Earth's centre, good to 10 km."""
    jd, days = frames.tt_jd(base, offsets_s)
    # The series is slow, so it is summed once a day, and cubics fill in to 100 m.
    whole = np.floor(days)
    nodes, at = np.unique(np.concatenate([whole, whole + 1]), return_inverse=True)
    earth = erfa.ufunc.epv00(jd, nodes)[0]
    before, after = earth[at[: len(days)]], earth[at[len(days) :]]
    u, change = (days - whole)[:, None], after["p"] - before["p"]
    bend = (1 - u) * (before["v"] - change) - u * (after["v"] - change)
    return np.asarray((before["p"] + u * change + u * (1 - u) * bend) * -erfa.DAU)


def sun_itrf_m(base: Instant, offsets_s: Floats) -> Floats:
    return frames.turned(frames.gcrs(base, offsets_s), sun_gcrs_m(base, offsets_s))


def sun_az_el_deg(site: Site, when: Instant) -> tuple[float, float]:
    """The geometric direction, which is within 21″ of the apparent one outside the air."""
    az_deg, el_deg = az_el_deg(site.to_enu(sun_itrf_m(when, np.zeros(1))[0]))
    return float(az_deg), float(el_deg)


def sun_clearance(xyz_m: Floats, sun_m: Floats) -> Floats:
    """How far the Sun's centre is above the limb of a round Earth, in radii of the Sun's disc.

    Below −1 is the umbra, and above 1 full sunlight.
    """
    to_sun_m = sun_m - xyz_m
    earth_m, away_m = np.linalg.norm(xyz_m, axis=1), np.linalg.norm(to_sun_m, axis=1)
    cosine = -np.einsum("ij,ij->i", xyz_m, to_sun_m) / (earth_m * away_m)
    limb_rad = np.arcsin(np.minimum(EARTH_RADIUS_M / earth_m, 1))
    return np.asarray((np.arccos(np.clip(cosine, -1, 1)) - limb_rad) * away_m / _SUN_RADIUS_M)
