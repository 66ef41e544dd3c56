"""Error ellipses, and the baseline between two stations."""

import math
from dataclasses import dataclass

import numpy as np
from geographiclib.geodesic import Geodesic

from stationd.earth.site import Site
from stationd.earth.units import Floats

_95_PERCENT_SIGMAS = math.sqrt(-2 * math.log(0.05))


@dataclass(frozen=True)
class Ellipse:
    """A horizontal error ellipse."""

    semi_major_m: float
    semi_minor_m: float
    azimuth_deg: float  # of the long axis, 0 to 180


def standard_ellipse(covariance: Floats) -> Ellipse:
    """The one-sigma (39 %) ellipse of a 2 × 2 covariance.

    Its angle is measured from the first axis towards the second.
    """
    (first, both), (_, second) = covariance.tolist()
    split = math.hypot(first - second, 2 * both)
    return Ellipse(
        math.sqrt((first + second + split) / 2),
        math.sqrt(max(first + second - split, 0) / 2),
        math.degrees(math.atan2(2 * both, first - second)) / 2 % 180,
    )


def ground_ellipse(covariance_enu: Floats) -> Ellipse:
    """The horizontal region that holds the truth 95 times in 100."""
    return standard_ellipse(covariance_enu[1::-1, 1::-1] * _95_PERCENT_SIGMAS**2)


@dataclass(frozen=True)
class Baseline:
    """The line between two stations."""

    chord_m: float
    sigma_m: float
    geodesic_m: float  # along the ellipsoid, between the points beneath the stations
    azimuth_deg: float


def baseline(
    one: Site, other: Site, covariance: Floats, earth: Geodesic = Geodesic.WGS84
) -> Baseline:
    """`covariance` is of both Earth-fixed positions, 6 × 6."""
    chord_m = other.xyz_m - one.xyz_m
    length_m = float(np.linalg.norm(chord_m))
    along = np.concatenate([-chord_m, chord_m]) / max(length_m, 1e-9)
    line = earth.Inverse(one.lat_deg, one.lon_deg, other.lat_deg, other.lon_deg)
    sigma_m = math.sqrt(max(float(along @ covariance @ along), 0))
    return Baseline(length_m, sigma_m, line["s12"], line["azi1"] % 360)
