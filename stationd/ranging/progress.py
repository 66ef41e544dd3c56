"""Results while a pass is still running: the biases so far, and provisional normal points."""

from dataclasses import replace

import numpy as np

from stationd.earth.units import PS_PER_S, Floats
from stationd.fixes.bias import OrbitBias, thinned
from stationd.ranging.bias import fit_bias
from stationd.ranging.events import Events, Sample
from stationd.ranging.model import RangeModel
from stationd.ranging.normal_points import Bins, NormalPoint, normal_point
from stationd.ranging.rules import RangingRules

_MOST_IN_A_BIN = 4000  # enough for a provisional point, and little enough for the event loop


class Progress:
    """Accumulates a running pass's returns into biases and provisional normal points."""

    def __init__(self, model: RangeModel, rules: RangingRules) -> None:
        self._model, self._rules = model, rules
        self._bins = Bins(model.base, rules.bin_s)
        self._means: list[tuple[float, float, int]] = []
        self._open: dict[int, Sample] = {}
        self._late_s = 0.0

    def add(self, returns: Events, expected_ps: Floats, count: int) -> tuple[float, float]:
        """Takes about a second of returns, which may be a sample of `count`.

        Returns one residual for them all, and its time. `expected_ps` is the followed track.
        """
        middle = len(returns) // 2
        time_s = int(returns.fired_ps[middle]) / PS_PER_S
        residual_ps = float(expected_ps[middle] + (returns.residual_ps - expected_ps).mean())
        self._means.append((time_s, residual_ps, len(returns)))
        starts_ps = self._bins.starts_ps(returns.fired_ps)
        for start_ps in {int(starts_ps[0]), int(starts_ps[-1])}:
            sample, mine = (
                self._open.setdefault(start_ps, Sample(_MOST_IN_A_BIN)),
                starts_ps == start_ps,
            )
            sample.add(returns[mine])
            sample.seen += round(mine.mean() * (count - len(returns)))
        return time_s, residual_ps

    def bias(self, spread_ps: float, expected_s: float) -> OrbitBias:
        times_s, residuals_ps, counts = np.array(self._means[thinned(len(self._means))]).T
        bias = fit_bias(self._model, times_s, residuals_ps, counts, spread_ps, expected_s)
        self._late_s = bias.time_s
        return bias

    def open_bin(self, now_s: float) -> tuple[int, float]:
        """The returns so far of the bin that holds this time, and when it ends."""
        start_ps = int(self._bins.starts_ps(np.array([round(now_s * PS_PER_S)]))[0])
        sample = self._open.get(start_ps)
        return sample.seen if sample else 0, start_ps / PS_PER_S + self._rules.bin_s

    def closed_points(self, now_s: float) -> list[NormalPoint]:
        """The normal points of the bins that have ended since the last call."""
        ended = [start for start in self._open if start / PS_PER_S + self._rules.bin_s <= now_s]
        return [self._point(self._open.pop(start_ps)) for start_ps in ended]

    def _point(self, sample: Sample) -> NormalPoint:
        """One bin's normal point.

        A bin is short, so the time bias and a parabola remove its trend.
        """
        returns = sample.events()
        since_s = returns.times_s - returns.times_s.mean()
        rate = self._model.expecting(self._late_s).orbit_errors(returns.times_s)[1]
        columns = [since_s**0, since_s, since_s**2, (rate - rate.mean()) / PS_PER_S]
        design = np.column_stack(columns[: max(2, min(len(returns) // 4, 4))])
        inside = np.ones(len(returns), bool)
        for _ in range(4):
            fitted = np.linalg.lstsq(design[inside], returns.residual_ps[inside])[0]
            flat_ps = returns.residual_ps - design @ fitted
            inside = np.abs(flat_ps) <= max(self._rules.clip_sigmas * flat_ps[inside].std(), 1)
        point = normal_point(self._bins, returns[inside], flat_ps[inside])
        return replace(point, returns=round(point.returns * sample.seen / len(returns)))
