"""What can be said while a pass is still running: biases so far, and provisional normal points."""

import numpy as np

from stationd.earth.units import PS_PER_S
from stationd.fixes.bias import OrbitBias, thinned
from stationd.formats.crd import NormalPoint
from stationd.ranging.bias import fit_bias
from stationd.ranging.events import Events
from stationd.ranging.model import RangeModel
from stationd.ranging.normal_points import Bins, normal_point
from stationd.ranging.pipeline import RangingRules


class Progress:
    """Takes returns about a second at a time."""

    def __init__(self, model: RangeModel, rules: RangingRules) -> None:
        self._model, self._rules = model, rules
        self._bins = Bins(model.track.base, rules.bin_s)
        self._means: list[tuple[float, float, int]] = []
        self._open: list[Events] = []
        self._open_end_ps = 0

    def add(self, returns: Events, expected_ps: np.ndarray) -> tuple[float, float]:
        """Gives one residual for them all, and its time. `expected_ps` is the followed track."""
        middle = len(returns) // 2
        time_s = int(returns.fired_ps[middle]) / PS_PER_S
        residual_ps = float(expected_ps[middle] + (returns.residual_ps - expected_ps).mean())
        self._means.append((time_s, residual_ps, len(returns)))
        if not self._open:
            start_ps = int(self._bins.starts_ps(returns.fired_ps[:1])[0])
            self._open_end_ps = start_ps + round(self._rules.bin_s * PS_PER_S)
        self._open.append(returns)
        return time_s, residual_ps

    def bias(self, spread_ps: float) -> OrbitBias:
        times_s, residuals_ps, counts = np.array(self._means[thinned(len(self._means))]).T
        return fit_bias(self._model, times_s, residuals_ps, counts, spread_ps)

    def closed_bin(self, now_s: float) -> Events | None:
        """The returns of a bin that has ended, for `provisional_point`."""
        if not self._open or now_s * PS_PER_S < self._open_end_ps:
            return None
        returns = Events.join(self._open)
        first = self._bins.slices(returns.fired_ps)[0]
        rest, self._open = returns[first.stop :], []
        if len(rest):
            start_ps = int(self._bins.starts_ps(rest.fired_ps[:1])[0])
            self._open, self._open_end_ps = [rest], start_ps + round(self._rules.bin_s * PS_PER_S)
        return returns[first]

    def provisional_point(self, returns: Events) -> NormalPoint | None:
        """A bin is short, so the time bias and a parabola take its trend out."""
        times_s = returns.times_s
        since_s = times_s - times_s.mean()
        rate = self._model.rate_ps_s(times_s)
        columns = [since_s**0, since_s, since_s**2, (rate - rate.mean()) / PS_PER_S]
        design = np.column_stack(columns[: max(2, min(len(returns) // 4, 4))])
        inside = np.ones(len(returns), bool)
        for _ in range(4):
            fitted = np.linalg.lstsq(design[inside], returns.residual_ps[inside])[0]
            flat_ps = returns.residual_ps - design @ fitted
            inside = np.abs(flat_ps) <= max(self._rules.clip_sigmas * flat_ps[inside].std(), 1)
        if inside.sum() < self._rules.min_returns:
            return None
        return normal_point(self._bins, returns[inside], flat_ps[inside])
