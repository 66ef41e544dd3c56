"""Normal points: one range for each bin of time, by the ILRS algorithm."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.units import PS_PER_S, Floats, Ints
from stationd.ranging.events import Events
from stationd.ranging.trend import MOST_FITTED

_PEAK_ROUNDS = 20
_FLAT_CHANCE = 0.01


@dataclass(frozen=True)
class Scatter:
    """Statistics of residuals about their mean. With too few residuals there is only the RMS."""

    rms_ps: float
    skew: float | None = None
    kurtosis: float | None = None  # zero for a normal distribution
    peak_minus_mean_ps: float | None = None


@dataclass(frozen=True)
class NormalPoint:
    """The one range that stands for all the returns of a bin."""

    epoch: Instant
    flight_ps: int
    bin_s: float
    returns: int
    scatter: Scatter
    mean_ps: float  # of the bin's residuals about the trend


@dataclass(frozen=True)
class Totals:
    """Sums over all of a bin's returns, for when only a sample of them is in memory."""

    count: int
    mean_fired_ps: float
    mean_ps: float


@dataclass(frozen=True)
class Bins:
    """Bins of one length, counted from 0 h UTC, over epochs that count from `base`."""

    base: Instant
    length_s: float

    def starts_ps(self, epochs_ps: Ints) -> Ints:
        """The start of each epoch's bin. Epochs are in order."""
        length_ps, starts_ps = round(self.length_s * PS_PER_S), np.empty_like(epochs_ps)
        done = 0
        while done < len(epochs_ps):
            mjd = Instant(self.base.ps + int(epochs_ps[done])).utc()[0]
            day_ps, next_ps = (Instant.from_utc(day).ps - self.base.ps for day in (mjd, mjd + 1))
            today = slice(done, done := int(epochs_ps.searchsorted(next_ps)))
            starts_ps[today] = epochs_ps[today] - (epochs_ps[today] - day_ps) % length_ps
        return starts_ps

    def slices(self, epochs_ps: Ints) -> list[slice]:
        cuts = np.flatnonzero(np.diff(self.starts_ps(epochs_ps))) + 1
        return [slice(*ends) for ends in pairwise([0, *cuts.tolist(), len(epochs_ps)]) if ends[1]]


def scatter_of(residuals_ps: Floats) -> Scatter:
    centred = residuals_ps - residuals_ps.mean()
    squares = centred * centred
    rms_ps = float(np.sqrt(squares.mean()))
    if len(centred) < 4 or rms_ps < 1e-3:
        return Scatter(rms_ps)
    # The peak is the mean within one sigma, iterated until it converges.
    peak_ps = float(np.median(centred))
    for _ in range(_PEAK_ROUNDS):
        core = centred[np.abs(centred - peak_ps) <= rms_ps]
        peak_ps, last_ps = float(core.mean()) if len(core) else peak_ps, peak_ps
        if abs(peak_ps - last_ps) < 0.01:
            break
    skew = float(squares @ centred) / len(centred) / rms_ps**3
    return Scatter(rms_ps, skew, float(squares @ squares) / len(centred) / rms_ps**4 - 3, peak_ps)


def normal_point(
    bins: Bins, returns: Events, flat_ps: Floats, totals: Totals | None = None
) -> NormalPoint:
    """Forms a normal point from one bin's returns and their residuals about the trend."""
    totals = totals or Totals(len(returns), float(returns.fired_ps.mean()), float(flat_ps.mean()))
    # On a tie, which a bin of two returns always has, take the first.
    nearest = int((np.abs(returns.fired_ps - totals.mean_fired_ps) / 1e6).round().argmin())
    return NormalPoint(
        epoch=Instant(bins.base.ps + int(returns.fired_ps[nearest])),
        flight_ps=int(returns.flight_ps[nearest]) + round(totals.mean_ps - flat_ps[nearest]),
        bin_s=bins.length_s,
        returns=totals.count,
        scatter=scatter_of(flat_ps),
        mean_ps=totals.mean_ps,
    )


def is_flat(points: Sequence[NormalPoint]) -> bool | None:
    """Whether the bins' means differ no more than chance allows: a one-way analysis of variance."""
    from scipy.special import fdtrc

    counts, means_ps, rms_ps = (
        np.array([(p.returns, p.mean_ps, p.scatter.rms_ps) for p in points]).reshape(-1, 3).T
    )
    within, spare = counts @ rms_ps**2, counts.sum() - len(points)
    if len(points) < 2 or not within:
        return None
    between = counts @ (means_ps - np.average(means_ps, weights=counts)) ** 2 / (len(points) - 1)
    # The trend is fitted to a sample, and more returns than that would only show its own error.
    between *= min(MOST_FITTED / counts.sum(), 1)
    return bool(fdtrc(len(points) - 1, spare, between / (within / spare)) > _FLAT_CHANCE)
