"""What is kept of a reduced pass in order to plot it. This needs no matplotlib."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stationd.earth.units import Flags, Floats
from stationd.ranging.reduction import Reduction
from stationd.ranging.trend import every_few

_MOST_DOTS = 20_000


@dataclass(frozen=True)
class PassPanel:
    """What is drawn of one pass; small, however large the pass."""

    title: str
    predicted: bool
    times_s: Floats
    residuals_ps: Floats
    flat_ps: Floats
    signal: Flags
    reach_ps: float
    points: Floats  # rows of time, mean residual and its sigma

    @classmethod
    def of(cls, title: str, result: Reduction, predicted: bool) -> Self:
        signal, flat_ps = result.judge(result.sample)
        groups = np.flatnonzero(signal), np.flatnonzero(~signal)
        shown = np.concatenate([group[every_few(len(group), _MOST_DOTS)] for group in groups])
        start_s = float(result.sample.times_s[0])
        points = [
            (
                p.epoch.since(result.bins.base) - start_s,
                p.mean_ps,
                p.scatter.rms_ps / p.returns**0.5,
            )
            for p in result.points
        ]
        reach_ps = (
            2 * result.screening.half_width_ps if result.screening else np.abs(flat_ps).max() + 1
        )
        times_s, residuals_ps = (
            result.sample.times_s[shown] - start_s,
            result.sample.residual_ps[shown],
        )
        return cls(
            title,
            predicted,
            times_s,
            residuals_ps,
            flat_ps[shown],
            signal[shown],
            reach_ps,
            np.reshape(points, (-1, 3)),
        )
