"""Normal points: one range for each bin of time, by the ILRS algorithm."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.units import PS_PER_S, Floats, Ints
from stationd.formats.crd import NormalPoint, Scatter
from stationd.ranging.events import Events

_PEAK_ROUNDS = 20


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
    # The peak is the mean within one sigma, found again until it stays.
    peak_ps = float(np.median(centred))
    for _ in range(_PEAK_ROUNDS):
        core = centred[np.abs(centred - peak_ps) <= rms_ps]
        peak_ps, last_ps = float(core.mean()) if len(core) else peak_ps, peak_ps
        if abs(peak_ps - last_ps) < 0.01:
            break
    skew = float(squares @ centred) / len(centred) / rms_ps**3
    return Scatter(rms_ps, skew, float(squares @ squares) / len(centred) / rms_ps**4 - 3, peak_ps)


def normal_point(bins: Bins, returns: Events, flat_ps: Floats) -> NormalPoint:
    """From one bin's returns, and their residuals about the trend."""
    since_ps = returns.fired_ps - returns.fired_ps[0]
    nearest = int(np.abs(since_ps - since_ps.mean()).argmin())
    return NormalPoint(
        epoch=Instant(bins.base.ps + int(returns.fired_ps[nearest])),
        flight_ps=int(returns.flight_ps[nearest]) + round(flat_ps.mean() - flat_ps[nearest]),
        bin_s=bins.length_s,
        returns=len(returns),
        scatter=scatter_of(flat_ps),
    )
