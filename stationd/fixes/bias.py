"""The biases of a prediction from one pass, and the satellite's position after them."""

from dataclasses import dataclass

import numpy as np

from stationd.earth.site import Site
from stationd.earth.units import Floats
from stationd.pointing.track import GEOMETRIC, Track

# No fit knows the time bias better than the station knows UTC.
EPOCH_SIGMA_S = 1e-7
_MOST_LIVE_POINTS = 400


@dataclass(frozen=True)
class OrbitBias:
    """The time bias and, by laser, the range bias of a prediction.

    One pass cannot give six orbital elements, but it does give these.
    """

    time_s: float
    time_sigma_s: float
    used: int
    range_m: float | None = None
    range_sigma_m: float | None = None


def thinned(count: int) -> slice:
    """Evenly spaced points of a pass, including the last, so that a live fit stays quick."""
    stride = count // _MOST_LIVE_POINTS + 1
    return slice((count - 1) % stride, None, stride)


def measured_position_m(
    track: Track, site: Site, offset_s: float, time_bias_s: float, farther_m: float
) -> Floats:
    """The prediction, late by the time bias and moved along the line of sight. Earth-fixed."""
    enu_m = track.values(np.array([offset_s - time_bias_s]), GEOMETRIC)[0]
    return site.from_enu(enu_m * (1 + farther_m / np.linalg.norm(enu_m)))
