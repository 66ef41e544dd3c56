"""When a target is above an elevation limit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.site import Site, az_el_deg
from stationd.earth.units import Floats
from stationd.orbits.orbit import Positions

# The elevation of an Earth satellite turns at most once in two such steps, however high it peaks.
_STEP_S = 120.0
_ZOOM_POINTS = 9
_ZOOM_ROUNDS = 8  # each narrows a peak by four: to 4 ms
_HALVINGS = 18  # to 0.5 ms

_Curve = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Pass:
    rise: Instant
    culmination: Instant
    set: Instant
    max_el_deg: float
    rise_az_deg: float
    set_az_deg: float


def find_passes(
    orbit: Positions, site: Site, start: Instant, end: Instant, min_el_deg: float
) -> list[Pass]:
    """Each unbroken stretch at or above the geometric elevation, clipped to the window."""

    def angles_deg(offsets_s: Floats) -> tuple[Floats, Floats]:
        return az_el_deg(site.to_enu(orbit.positions_m(start, offsets_s)))

    def height_deg(offsets_s: Floats) -> Floats:
        return angles_deg(offsets_s)[1] - min_el_deg

    def instant(offset_s: float) -> Instant:
        if offset_s <= 0 or offset_s >= span_s:
            return start if offset_s <= 0 else end
        return min(max(start.plus(offset_s).rounded(3), start), end)

    span_s = end.since(start)
    grid_s = np.linspace(0, span_s, int(span_s / _STEP_S) + 3)
    grid_deg = height_deg(grid_s)
    # With every peak and dip among the samples, no pass or gap can hide between two of them.
    turns_s = np.concatenate([_turns(height_deg, grid_s, grid_deg, sign) for sign in (1, -1)])
    order = np.argsort(times_s := np.concatenate([grid_s, turns_s]))
    times_s, heights_deg = times_s[order], np.concatenate([grid_deg, height_deg(turns_s)])[order]

    up = heights_deg >= 0
    changes = np.flatnonzero(up[1:] != up[:-1])
    crossings_s = _crossings(height_deg, times_s[changes], times_s[changes + 1], up[changes])
    edges_s = np.concatenate([[0.0] * int(up[0]), crossings_s, [span_s] * int(up[-1])])
    edge_az_deg = angles_deg(edges_s)[0].tolist()
    bounds = [0] * int(up[0]) + (changes + 1).tolist() + [len(up)] * int(up[-1])
    passes = []
    for index in range(0, len(bounds), 2):
        top = bounds[index] + int(heights_deg[bounds[index] : bounds[index + 1]].argmax())
        rise, culmination, set_ = map(instant, (edges_s[index], times_s[top], edges_s[index + 1]))
        culmination = min(max(culmination, rise), set_)
        max_el_deg = float(heights_deg[top] + min_el_deg)
        passes.append(Pass(rise, culmination, set_, max_el_deg, *edge_az_deg[index : index + 2]))
    return passes


def _turns(curve: _Curve, grid_s: Floats, values: Floats, sign: int) -> Floats:
    """The times of the peaks (sign 1), or of the dips above the limit (sign -1)."""
    padded = np.concatenate([[-np.inf], sign * values, [-np.inf]])
    turning = (padded[1:-1] >= padded[:-2]) & (padded[1:-1] > padded[2:])
    at = np.flatnonzero(turning if sign > 0 else turning & (values >= 0))
    low_s, high_s = grid_s[np.maximum(at - 1, 0)], grid_s[np.minimum(at + 1, len(grid_s) - 1)]
    rows, best_s = np.arange(len(at)), grid_s[at]
    for _ in range(_ZOOM_ROUNDS if len(at) else 0):
        trials_s = np.linspace(low_s, high_s, _ZOOM_POINTS, axis=1)
        best = (sign * curve(trials_s.ravel())).reshape(trials_s.shape).argmax(axis=1)
        best_s = trials_s[rows, best]
        low_s = trials_s[rows, np.maximum(best - 1, 0)]
        high_s = trials_s[rows, np.minimum(best + 1, _ZOOM_POINTS - 1)]
    return best_s


def _crossings(curve: _Curve, low_s: Floats, high_s: Floats, up_at_low: np.ndarray) -> Floats:
    for _ in range(_HALVINGS if len(low_s) else 0):
        middle_s = (low_s + high_s) / 2
        as_at_low = (curve(middle_s) >= 0) == up_at_low
        low_s, high_s = np.where(as_at_low, middle_s, low_s), np.where(as_at_low, high_s, middle_s)
    return (low_s + high_s) / 2
