"""When targets are above an elevation limit, or above a horizon mask."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.site import Site, az_el_deg
from stationd.earth.units import PS_PER_S, Flags, Floats, Ints
from stationd.errors import PredictionError
from stationd.orbits.fleet import Fleet
from stationd.orbits.orbit import Positions
from stationd.pointing.mask import HorizonMask
from stationd.pointing.screening import may_be_up, widened
from stationd.pointing.stretches import bisect_s, find_stretches, spread_s

# The elevation of an Earth satellite turns at most once in two such steps, however high it peaks,
# and a polynomial through eight of them follows a low orbit to metres.
_STEP_S = 300.0
_POINTS = 8
_FIT = np.linalg.inv(np.vander(np.arange(_POINTS) - (_POINTS - 1) / 2))
_BATCH_SAMPLES = 60_000
_FEWEST_TO_SCREEN = 100
_MASK_STEP_S = 2.0
_MOST_MASK_SAMPLES = 20_000
_PS_PER_MS = PS_PER_S // 1000


@dataclass(frozen=True)
class Pass:
    """One unbroken stretch of time in which a target is above the limits."""

    rise: Instant
    culmination: Instant
    set: Instant
    max_el_deg: float
    rise_az_deg: float
    set_az_deg: float


class _Found(NamedTuple):
    """Passes as columns, with times in seconds from the window's start."""

    target: Ints
    rise_s: Floats
    top_s: Floats
    set_s: Floats


def find_passes(
    orbit: Positions,
    site: Site,
    start: Instant,
    end: Instant,
    min_el_deg: float,
    mask: HorizonMask | None = None,
) -> list[Pass]:
    """Each unbroken stretch at or above both limits, by geometric elevation, within the window."""
    (found,) = find_all_passes([orbit], site, start, end, min_el_deg, mask)
    if isinstance(found, PredictionError):
        raise found
    return found


def find_all_passes(
    orbits: Sequence[Positions],
    site: Site,
    start: Instant,
    end: Instant,
    min_el_deg: float,
    mask: HorizonMask | None = None,
) -> list[list[Pass] | PredictionError]:
    """Each orbit's passes, or its error. This is much faster than `find_passes` on each."""
    span_s = max(end.since(start), 1e-6)
    grid_s = np.linspace(0, span_s, int(span_s / _STEP_S) + _POINTS)
    floor_deg, batch = (
        max(min_el_deg, mask.lowest_deg if mask else -90),
        _BATCH_SAMPLES // len(grid_s) + 1,
    )
    results: list[list[Pass] | PredictionError] = []
    for first in range(0, len(orbits), batch):
        fleet = Fleet(orbits[first : first + batch], start, end)
        screen = len(orbits) >= _FEWEST_TO_SCREEN
        maybe = may_be_up(fleet, site, start, grid_s, floor_deg) if screen else None
        found = _above_floor(fleet, site, grid_s, floor_deg, maybe)
        if mask and mask.highest_deg > floor_deg:
            found = _above_mask(fleet, site, found, mask)
        passes = _passes(fleet, site, found, start, end)
        results += [fleet.failures.get(index, mine) for index, mine in enumerate(passes)]
    return results


def _sine(enu_m: Floats) -> Floats:
    """The sine of the elevation, from east, north and up along the first axis."""
    east, north, up = enu_m
    return np.asarray(up / np.sqrt(east * east + north * north + up * up))


class _Arcs:
    """Polynomials through the grid's samples, each centred on a given time."""

    def __init__(self, enu_m: Floats, step_s: float, target: Ints, near_s: Floats) -> None:
        first = np.floor(near_s / step_s).astype(np.int64) + 1 - _POINTS // 2
        first = np.clip(first, 0, enu_m.shape[2] - _POINTS)
        samples_m = enu_m[:, target, first + np.arange(_POINTS)[:, None]]
        self._terms = np.ascontiguousarray((_FIT @ samples_m).swapaxes(0, 1))
        self._middle_s, self._step_s = (first + (_POINTS - 1) / 2) * step_s, step_s

    def enu_m(self, times_s: Floats) -> Floats:
        u, total = (times_s - self._middle_s) / self._step_s, self._terms[0].copy()
        for term in self._terms[1:]:
            total *= u
            total += term
        return np.asarray(total)

    def climb(self, times_s: Floats) -> Floats:
        return _sine(self.enu_m(times_s + 0.05)) - _sine(self.enu_m(times_s - 0.05))

    def pin(self, times_s: Floats, enu_m: Floats) -> None:
        """Moves each polynomial onto a true position."""
        self._terms[-1] += enu_m - self.enu_m(times_s)


def _sampled_enu_m(fleet: Fleet, site: Site, grid_s: Floats, maybe: Flags | None) -> Floats:
    """By axis, target and time. A sample that no pass needs is put straight below the site."""
    if maybe is None:
        return site.to_enu(fleet.on_grid_m(grid_s).reshape(-1, 3)).T.reshape(3, len(fleet), -1)
    wanted = widened(maybe, _POINTS // 2 + 1)
    for end in slice(_POINTS), slice(-_POINTS, None):  # where the polynomials are off centre
        wanted[:, end] |= maybe[:, end].any(axis=1, keepdims=True)
    enu_m = np.zeros((3, *wanted.shape))
    enu_m[2] = -1
    found_m = site.to_enu(fleet.on_part_of_grid_m(grid_s, wanted))
    for axis in range(3):
        enu_m[axis][wanted] = found_m[:, axis]
    return enu_m


def _above_floor(
    fleet: Fleet, site: Site, grid_s: Floats, floor_deg: float, maybe: Flags | None
) -> _Found:
    limit, step_s = np.sin(np.radians(floor_deg)), float(grid_s[1])
    enu_m = _sampled_enu_m(fleet, site, grid_s, maybe)
    heights = _sine(enu_m) - limit

    # With every peak and dip among the samples, no pass or gap can hide between two of them.
    rising = np.diff(heights) > 0
    came_up, goes_up = np.hstack([~rising[:, :1], rising]), np.hstack([rising, ~rising[:, -1:]])
    turning = (came_up != goes_up) & (came_up | (heights >= 0))
    target, at = np.nonzero(turning if maybe is None else turning & widened(maybe, 1))
    arcs = _Arcs(enu_m, step_s, target, grid_s[at])
    low_s, high_s = grid_s[np.maximum(at - 1, 0)], grid_s[np.minimum(at + 1, len(grid_s) - 1)]
    turns_s = bisect_s(arcs.climb, low_s, high_s, came_up[target, at])
    turn_heights = _sine(site.to_enu(fleet.positions_m(target, turns_s)).T) - limit

    slots = target * len(grid_s) + grid_s.searchsorted(turns_s)
    targets = np.insert(np.arange(len(fleet)).repeat(len(grid_s)), slots, target)
    times_s = np.insert(np.tile(grid_s, len(fleet)), slots, turns_s)
    heights = np.insert(heights.ravel(), slots, turn_heights)

    def crossings_s(before: Ints) -> Floats:
        bracket = times_s[before], times_s[before + 1], heights[before] >= 0
        arcs = _Arcs(enu_m, step_s, targets[before], (bracket[0] + bracket[1]) / 2)

        def solve_s() -> Floats:
            return bisect_s(lambda trial_s: _sine(arcs.enu_m(trial_s)) - limit, *bracket)

        rough_s = solve_s()
        arcs.pin(rough_s, site.to_enu(fleet.positions_m(targets[before], rough_s)).T)
        return solve_s()

    up = find_stretches(targets, times_s, heights, crossings_s)
    return _Found(up.curve, up.from_s, times_s[up.top], up.until_s)


def _above_mask(fleet: Fleet, site: Site, found: _Found, mask: HorizonMask) -> _Found:
    """The parts of the passes that clear the mask, which may split a pass in two."""

    def angles_deg(which: Ints, times_s: Floats) -> tuple[Floats, Floats]:
        return az_el_deg(site.to_enu(fleet.positions_m(found.target[which], times_s)))

    def clearance_deg(which: Ints, times_s: Floats) -> Floats:
        az_deg, el_deg = angles_deg(which, times_s)
        return el_deg - mask.limit_deg(az_deg)

    which, times_s = spread_s(found.rise_s, found.set_s, _MASK_STEP_S, _MOST_MASK_SAMPLES)
    az_deg = np.unwrap(angles_deg(which, times_s)[0], period=360)
    # A sample at each corner that is passed, so that no mast or notch is too narrow to be seen.
    corners_deg = mask.corners_deg
    counts = (az_deg // 360).astype(np.int64) * len(corners_deg) + corners_deg.searchsorted(
        az_deg % 360
    )
    step = np.arange(len(which))[:-1].repeat(np.abs(np.diff(counts)) * (np.diff(which) == 0))
    nth = (
        np.minimum(counts[step], counts[step + 1]) + np.arange(len(step)) - step.searchsorted(step)
    )
    passed_deg = nth // len(corners_deg) * 360 + corners_deg[nth % len(corners_deg)]
    # Between two corners too, since those of a wall are too close together to be told apart.
    onward_deg = np.diff(corners_deg, append=corners_deg[0] + 360)[nth % len(corners_deg)]
    step, passed_deg = np.tile(step, 2), np.append(passed_deg, passed_deg + onward_deg / 2)
    share = np.clip((passed_deg - az_deg[step]) / np.diff(az_deg)[step], 0, 1)
    times_s = np.concatenate([times_s, times_s[step] + share * np.diff(times_s)[step], found.top_s])
    which = np.concatenate([which, which[step], np.arange(len(found.top_s))])
    order = np.lexsort((times_s, which))
    which, times_s = which[order], times_s[order]

    az_deg, el_deg = angles_deg(which, times_s)
    clearances_deg = el_deg - mask.limit_deg(az_deg)

    def crossings_s(before: Ints) -> Floats:
        bracket = times_s[before], times_s[before + 1], clearances_deg[before] >= 0
        return bisect_s(lambda trial_s: clearance_deg(which[before], trial_s), *bracket)

    clear = find_stretches(which, times_s, clearances_deg, crossings_s)
    tops_s = np.empty(len(clear.curve))
    bounds = which.searchsorted(np.arange(len(found.top_s) + 1))
    edges_s = np.column_stack([clear.from_s, clear.until_s])
    edges_deg = angles_deg(clear.curve.repeat(2), edges_s.ravel())[1].reshape(-1, 2)
    for index, curve in enumerate(clear.curve.tolist()):
        inside = slice(
            *(
                bounds[curve]
                + times_s[bounds[curve] : bounds[curve + 1]].searchsorted(edges_s[index])
            )
        )
        highest = np.append(el_deg[inside], edges_deg[index]).argmax()
        tops_s[index] = np.append(times_s[inside], edges_s[index])[highest]
    return _Found(found.target[clear.curve], clear.from_s, tops_s, clear.until_s)


def _passes(
    fleet: Fleet, site: Site, found: _Found, start: Instant, end: Instant
) -> list[list[Pass]]:
    times_s = np.column_stack([found.rise_s, found.top_s, found.set_s]).ravel()
    az_deg, el_deg = az_el_deg(site.to_enu(fleet.positions_m(found.target.repeat(3), times_s)))
    # Whole milliseconds, but the window's own ends as they were given.
    whole_ms, rest_ps = divmod(start.ps, _PS_PER_MS)
    counts_ms = np.rint(times_s * 1000 + rest_ps / _PS_PER_MS).astype(np.int64) + whole_ms
    instants = [Instant(count_ms * _PS_PER_MS) for count_ms in counts_ms.tolist()]
    for index in np.flatnonzero(times_s < 0.001).tolist():
        instants[index] = start
    for index in np.flatnonzero(times_s > end.since(start) - 0.001).tolist():
        instants[index] = end
    angles_deg = el_deg[1::3].tolist(), az_deg[::3].tolist(), az_deg[2::3].tolist()
    each = map(Pass, instants[::3], instants[1::3], instants[2::3], *angles_deg)
    passes: list[list[Pass]] = [[] for _ in range(len(fleet))]
    for target, this in zip(found.target.tolist(), each, strict=True):
        passes[target].append(this)
    return passes
