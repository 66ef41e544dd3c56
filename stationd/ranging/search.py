"""Looks for a sloping track in the residuals of a few seconds."""

import math
from dataclasses import dataclass

import numpy as np

from stationd.earth.units import Floats, Ints

_LARGEST_TIME_BIAS_S = 0.05
_FREE_SLOPE_PS_S = 300.0  # for errors that are no time bias
_SIDE_BINS = 40  # on each side, for the background
_FEWEST_EVENTS = 4
_MOST_BINS = 200_000
_CHUNK_CELLS = 400_000  # what stays in the processor's cache
# A candidate only has to be worth following. The false-alarm rate is the follower's to keep.
_WORTHWHILE_CHANCE = 0.3


@dataclass(frozen=True)
class Window:
    """What a search needs; small enough to send to a worker."""

    times_s: Floats
    residuals_ps: Floats
    rates_ps_s: Floats  # of the predicted flight time, at each event
    curve_ps_s2: float
    width_ps: float  # of the track that is looked for
    effort: float  # the most events × trial slopes to spend
    late_s: float  # the time bias about which to try others


@dataclass(frozen=True)
class Candidate:
    times_s: Floats  # of the events on the track
    residuals_ps: Floats
    end_s: float  # events after this played no part in finding it
    span_s: float
    earlier_per_ps: float  # background events in the window, for each ps on either side
    later_per_ps: float


def search(window: Window) -> Candidate | None:
    """Histograms the residuals along trial slopes, and tests the best bin against its neighbours.

    A time bias τ puts the track at −τ × the flight time's rate, so the trials bend as that does.
    """
    times_s, count = window.times_s, len(window.times_s)
    if count < _FEWEST_EVENTS or times_s[-1] <= times_s[0]:
        return None
    shape_s = times_s - times_s[count // 2]
    steepest = abs(window.curve_ps_s2) * _LARGEST_TIME_BIAS_S
    if steepest > _FREE_SLOPE_PS_S:
        shape_s = (window.rates_ps_s - window.rates_ps_s[count // 2]) / window.curve_ps_s2
    residuals_ps = window.residuals_ps + window.late_s * window.rates_ps_s
    residuals_ps -= residuals_ps.min()
    # Bins are half the track's width, and taken in pairs, so that no track falls on an edge.
    bin_ps = max(window.width_ps / 2, float(residuals_ps.max()) / _MOST_BINS)
    step = bin_ps / float(np.ptp(shape_s))
    cost = count + float(residuals_ps.max()) / bin_ps
    reach = math.ceil(min((steepest + _FREE_SLOPE_PS_S) / step, window.effort / cost / 2))
    slopes = np.arange(-reach, reach + 1) * step

    # Across the gate a first-photon detector's background falls, so peaks are judged against it.
    margin = reach + _SIDE_BINS + 2
    size = int(residuals_ps.max() / bin_ps) + 2 * margin + 1
    places = (residuals_ps / bin_ps + margin).astype(np.float32)
    lean = (shape_s / bin_ps).astype(np.float32)
    flat = np.bincount(places.astype(np.intp), minlength=size)
    background = _smoothed(flat, _SIDE_BINS * 4)[:-1] * 2
    spread = np.sqrt(background + 1)
    best_score, best_slope, best_bin = -np.inf, 0.0, 0
    for chunk in np.array_split(
        slopes, min(int(len(slopes) * cost / _CHUNK_CELLS) + 1, len(slopes))
    ):
        cells = (places - chunk.astype(np.float32)[:, None] * lean).astype(np.intp)
        cells += np.arange(len(chunk))[:, None] * size
        counts = np.bincount(cells.ravel(), minlength=len(chunk) * size).reshape(-1, size)
        pairs = counts[:, 1:] + counts[:, :-1]
        scores = (pairs.max(axis=0) - background) / spread
        at = int(scores.argmax())
        if scores[at] > best_score:
            best_score, best_slope, best_bin = scores[at], chunk[pairs[:, at].argmax()], at

    off_bins = places - best_slope * lean - (best_bin + 1)
    on_track = np.abs(off_bins) <= 1
    earlier = int(((off_bins < -3) & (off_bins >= -3 - _SIDE_BINS)).sum())
    later = int(((off_bins > 3) & (off_bins <= 3 + _SIDE_BINS)).sum())
    # The fuller side counts, or the edge of the gate would pass for a peak.
    expected = max(2 * max(earlier, later) / _SIDE_BINS, count / size, 0.01)
    chance = poisson_tail(int(on_track.sum()), expected) * len(slopes) * size / 4
    if on_track.sum() < _FEWEST_EVENTS or chance > _WORTHWHILE_CHANCE:
        return None
    side_ps = _SIDE_BINS * bin_ps
    return Candidate(
        times_s[on_track],
        window.residuals_ps[on_track],
        float(times_s[-1]),
        float(times_s[-1] - times_s[0]),
        earlier / side_ps,
        later / side_ps,
    )


def poisson_tail(count: int, mean: float) -> float:
    """The chance of `count` or more; a bound from above that is close where the chance is small."""
    if count <= mean:
        return 1.0
    first = math.exp(count * math.log(mean) - mean - math.lgamma(count + 1))
    return min(first / (1 - mean / (count + 1)), 1.0)


def _smoothed(counts: Ints, bins: int) -> Floats:
    """The mean of the bins before each one or of those after it, whichever is more."""
    totals = np.concatenate([np.zeros(bins + 1), np.cumsum(counts), np.full(bins, counts.sum())])
    means = (totals[bins:] - totals[:-bins]) / bins
    return np.asarray(np.maximum(means[: len(counts)], means[bins + 1 :]))
