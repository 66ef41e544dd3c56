"""The time and range of closest approach from one Doppler curve, with no orbit (Góral 1977)."""

from dataclasses import dataclass

import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.units import EARTH_GM_M3_S2, Floats
from stationd.errors import FixError
from stationd.fixes.arcs import Arc
from stationd.fixes.least_squares import Solution, by_differences, solve

MEAN_RADIUS_M = 6_367_000.0
_MOST_POINTS = 100
_LEAST_SWING_M_S = 100.0
_FIRST_HEIGHT_M = 800e3
_STEPS = np.array([1e-3, 1.0, 1.0, 1e-3])


@dataclass(frozen=True)
class Approach:
    """A pass's closest approach. The Earth's rotation is ignored, so the range is a few % off."""

    time: Instant
    range_m: float
    radius_m: float  # of the circular orbit that would give this curve
    bias_m_s: float  # the transmitter's error


def closest_approach(arc: Arc, station_radius_m: float = MEAN_RADIUS_M) -> Approach:
    """Raises FixError unless the curve runs through its closest approach."""
    arc, free = arc.thinned(_MOST_POINTS), arc.bias_sigma > 0
    if len(arc) < 4 + free or np.ptp(arc.values) < _LEAST_SWING_M_S:
        raise FixError("the curve is too short to show its closest approach")
    halves_s = np.full(len(arc), 0.05) if arc.intervals_s is None else arc.intervals_s / 2
    rising = np.sort(arc.values)
    middle_m_s = float(rising[0] + rising[-1]) / 2 * free
    time_s = float(np.interp(middle_m_s, rising, arc.times_s))
    either_side = np.interp(
        middle_m_s + np.array([-0.2, 0.2]) * np.ptp(rising), rising, arc.times_s
    )
    slope_m_s2 = 0.4 * np.ptp(rising) / max(float(np.ptp(either_side)), 1e-3)

    def fitted(overhead: bool, start: Floats) -> Solution:
        def misfit(values: Floats) -> Floats:
            radius_m = values[1]
            least_m = radius_m - station_radius_m if overhead else values[2]
            turn_rad_s = np.sqrt(EARTH_GM_M3_S2 / radius_m**3)
            reach_m2 = station_radius_m**2 + radius_m**2 - least_m**2
            after_m, before_m = (
                np.sqrt(least_m**2 + reach_m2 * (1 - np.cos(turn_rad_s * (times_s - values[0]))))
                for times_s in (arc.times_s + halves_s, arc.times_s - halves_s)
            )
            return np.asarray(arc.values - (after_m - before_m) / (2 * halves_s) - values[3])

        # The radius has a loose prior, since a short curve hardly determines it.
        priors = np.array([np.inf, 1e7, 0 if overhead else np.inf, np.inf if free else 0])
        model = by_differences(lambda change: misfit(start + change), _STEPS)
        return solve(model, np.zeros(4), np.full(len(arc), arc.sigma), priors)

    start = np.array([time_s, station_radius_m + _FIRST_HEIGHT_M, 7000**2 / slope_m_s2, middle_m_s])
    start[2] = np.clip(start[2], 2e5, 3e6)
    values = start + (fit := fitted(False, start)).values
    # No range can be shorter than the one overhead.
    if abs(values[2]) < values[1] - station_radius_m:
        start[1] = station_radius_m + abs(values[2])
        values = start + (fit := fitted(True, start)).values
        values[2] = values[1] - station_radius_m
    inside = arc.times_s[0] - halves_s[0] < values[0] < arc.times_s[-1] + halves_s[-1]
    if not (inside and fit.sigmas[0] < 30 and values[1] > station_radius_m + 100e3):
        raise FixError("the curve does not run through its closest approach")
    time_s, radius_m, range_m, bias_m_s = values.tolist()
    return Approach(arc.base.plus(time_s), abs(range_m), radius_m, bias_m_s)
