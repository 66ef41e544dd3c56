"""Where curves are at or above zero, for many curves at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stationd.earth.units import Flags, Floats, Ints

_FINE_S = 5e-4
_PARTS = 10


class Stretches(NamedTuple):
    """The intervals in which curves are at or above zero, as columns."""

    curve: Ints
    from_s: Floats
    until_s: Floats
    top: Ints  # the highest sample


def find_stretches(
    curve: Ints, times_s: Floats, values: Floats, crossings_s: Callable[[Ints], Floats]
) -> Stretches:
    """Finds the stretches from samples that are sorted by curve and time.

    There must be at most one crossing between two samples. `crossings_s` is given the sample before
    each crossing, and finds the times.
    """
    up, joined = values >= 0, curve[1:] == curve[:-1]
    before = np.flatnonzero(joined & (up[1:] != up[:-1]))
    # Where each gap between samples leaves the last one's stretch, and joins the next one's.
    leaves_s, joins_s = times_s.copy(), times_s.copy()
    leaves_s[before] = joins_s[before + 1] = crossings_s(before)
    within = joined & up[1:] & up[:-1]
    opens = up & ~np.append(False, within)[: len(up)]
    firsts, lasts = np.flatnonzero(opens), np.flatnonzero(up & ~np.append(within, False)[: len(up)])
    highest_last = np.flatnonzero(up)[np.lexsort((values[up], opens.cumsum()[up]))]
    tops = highest_last[(lasts - firsts + 1).cumsum() - 1]
    return Stretches(curve[firsts], joins_s[firsts], leaves_s[lasts], tops)


def bisect_s(
    function: Callable[[Floats], Floats], low_s: Floats, high_s: Floats, up_at_low: Flags
) -> Floats:
    """Where each element of the function changes its sign."""
    half_s = (high_s - low_s) / 2
    middle_s = low_s + half_s
    for _ in range(int(np.log2(half_s.max(initial=_FINE_S) / _FINE_S) + 0.999)):
        half_s = half_s / 2
        middle_s = middle_s + np.where((function(middle_s) >= 0) == up_at_low, half_s, -half_s)
    return middle_s


def smooth_stretches(
    function: Callable[[Ints, Floats], Floats], curve: Ints, times_s: Floats, near: float
) -> Stretches:
    """Finds the stretches of a smooth function of curve and time, from sparse samples.

    The function must not cross zero and come back between two samples, unless one of the two is
    within `near` of zero.
    """
    values = function(curve, times_s)
    close = np.minimum(abs(values[1:]), abs(values[:-1])) < near
    at = np.flatnonzero((close | (values[1:] * values[:-1] <= 0)) & (curve[1:] == curve[:-1]))
    more_s = np.linspace(times_s[at], times_s[at + 1], _PARTS, endpoint=False)[1:].T.ravel()
    at = at.repeat(_PARTS - 1)
    values = np.insert(values, at + 1, function(curve[at], more_s))
    curve, times_s = np.insert(curve, at + 1, curve[at]), np.insert(times_s, at + 1, more_s)

    def crossings_s(before: Ints) -> Floats:
        (low_s, high_s), (low, high) = (each[[before, before + 1]] for each in (times_s, values))
        trial_s = low_s + (high_s - low_s) * low / (low - high)
        # The parabola through both ends and the trial.
        trial, width_s = function(curve[before], trial_s), np.maximum(high_s - low_s, _FINE_S)
        bend = trial / np.minimum((trial_s - low_s) * (trial_s - high_s), -_FINE_S)

        def parabola(when_s: Floats) -> Floats:
            return np.asarray(
                low + (when_s - low_s) * ((high - low) / width_s + bend * (when_s - high_s))
            )

        return bisect_s(parabola, low_s, high_s, low >= 0)

    return find_stretches(curve, times_s, values, crossings_s)


def spread_s(
    from_s: Floats, until_s: Floats, step_s: float, most: float = np.inf
) -> tuple[Ints, Floats]:
    """Even samples of each span, ends included: which span each is of, and its time."""
    steps = np.clip(np.ceil((until_s - from_s) / step_s), 1, most).astype(np.int64)
    span = np.arange(len(steps)).repeat(steps + 1)
    share = (np.arange(len(span)) - span.searchsorted(span)) / steps[span]
    return span, from_s[span] * (1 - share) + until_s[span] * share
