"""Where to start looking for a station, with no rough position to go by."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from stationd.earth.units import Floats
from stationd.errors import FixError
from stationd.fixes.arcs import Arc, Kind
from stationd.fixes.closest import MEAN_RADIUS_M, closest_approach
from stationd.fixes.geometry import dot, norm, unit
from stationd.fixes.least_squares import by_differences, solve
from stationd.orbits.orbit import Positions

_FIRST_OFF_TRACK_RAD = np.radians(8)
_COLD_COUNT_S = 100.0


def from_changes(satellite_m: Floats, changes_m: Floats) -> Floats:
    """Góral's closed form (1976), from five or more positions and each range minus the first."""
    rows = np.column_stack([satellite_m - satellite_m[0], changes_m])[1:]
    squares_m2 = dot(satellite_m, satellite_m) - changes_m**2
    return np.asarray(np.linalg.lstsq(rows, (squares_m2[1:] - squares_m2[0]) / 2)[0][:3])


def from_ranges(others_m: Floats, ranges_m: Floats) -> Floats:
    """The point at these distances from four or more others that are not in one plane."""
    squares_m2 = dot(others_m, others_m) - ranges_m**2
    rows = 2 * (others_m[1:] - others_m[0])
    return np.asarray(np.linalg.lstsq(rows, squares_m2[1:] - squares_m2[0])[0])


def about_culmination(
    satellite_m: Floats, changes_m: Floats, radius_m: float
) -> tuple[float, float, list[Floats]]:
    """Góral's cold start (1977), from three positions and the two changes of range between them.

    Returns the station's angle off the track, the angle from closest approach to the first
    position, and the station's position on either side of the track.
    """
    radii_m, toward = norm(satellite_m), unit(satellite_m)
    travelled_rad = np.arccos(np.clip(toward @ toward[0], -1, 1))

    def misfit(angles: Floats) -> Floats:
        cos = np.cos(angles[0]) * np.cos(angles[1] + travelled_rad)
        ranges_m = np.sqrt(radii_m**2 + radius_m**2 - 2 * radius_m * radii_m * cos)
        return np.asarray(changes_m - np.diff(ranges_m))

    start = np.array([_FIRST_OFF_TRACK_RAD, -travelled_rad[1] / 2])
    fit = solve(by_differences(misfit, np.full(2, 1e-7)), start, np.ones(2), np.full(2, np.inf))
    off_rad, since_rad = fit.values.tolist()
    normal = unit(np.cross(toward[0], toward[2]))
    closest = toward[0] * np.cos(since_rad) - np.cross(normal, toward[0]) * np.sin(since_rad)
    return abs(off_rad), since_rad, _either_side(closest, normal, off_rad, radius_m)


def mirrored(station_m: Floats, arc: Arc, orbit: Positions) -> Floats:
    """The same place on the other side of this pass's ground track."""
    normal = _track(arc, orbit)[1]
    return np.asarray(station_m - 2 * dot(station_m, normal) * normal)


def first_guesses(arc: Arc, orbit: Positions) -> Iterator[Floats]:
    """Candidate positions of the station. Some will be wrong, and the fit shows which."""
    arc = arc.thinned(200)
    if arc.kind is Kind.RANGE and len(arc) >= 4:
        yield from_ranges(orbit.positions_m(arc.base, arc.times_s), arc.values)
    with suppress(FixError):
        if arc.kind is Kind.DOPPLER:
            approach = closest_approach(arc)
            rates_m_s = arc.values - approach.bias_m_s
            steps_m = np.diff(arc.times_s) * (rates_m_s[1:] + rates_m_s[:-1]) / 2
            changes_m = np.concatenate([[0], np.cumsum(steps_m)])
            yield from_changes(orbit.positions_m(arc.base, arc.times_s), changes_m)
            near_s = approach.time.since(arc.base) + _COLD_COUNT_S * np.arange(-1, 2)
            near_s = np.clip(near_s, *arc.times_s[[0, -1]])
            counted_m = np.diff(np.interp(near_s, arc.times_s, changes_m))
            satellite_m = orbit.positions_m(arc.base, near_s)
            yield from about_culmination(satellite_m, counted_m, MEAN_RADIUS_M)[2]
            return
    yield from _either_side(*_track(arc, orbit), _FIRST_OFF_TRACK_RAD, MEAN_RADIUS_M)


def _track(arc: Arc, orbit: Positions) -> tuple[Floats, Floats]:
    """Unit vectors towards the target at the arc's middle, and across its ground track there."""
    before_m, after_m = orbit.positions_m(arc.middle, np.array([-0.5, 0.5]))
    return unit(before_m + after_m), unit(np.cross(before_m, after_m - before_m + 1e-6))


def _either_side(toward: Floats, normal: Floats, off_rad: float, radius_m: float) -> list[Floats]:
    return [radius_m * (toward * np.cos(off_rad) + s * normal * np.sin(off_rad)) for s in (1, -1)]
