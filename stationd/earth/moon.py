"""Where the Moon stands."""

import erfa
import numpy as np

from stationd.earth import frames
from stationd.earth.instant import Instant
from stationd.earth.units import Floats

MOON_GM_M3_S2 = 4.9028e12


def moon_gcrs_m(base: Instant, offsets_s: Floats) -> Floats:
    """Geometric positions from the Earth's centre, good to about 10 km: for forces and tides."""
    return np.asarray(erfa.moon98(*frames.tt_jd(base, offsets_s))["p"] * erfa.DAU)


def moon_itrf_m(base: Instant, offsets_s: Floats) -> Floats:
    return frames.turned(frames.gcrs(base, offsets_s), moon_gcrs_m(base, offsets_s))
