"""A whole pass to its final normal points."""

from dataclasses import dataclass, field

import numpy as np

from stationd.earth.units import Flags, Floats
from stationd.fixes.bias import OrbitBias
from stationd.formats.crd import NormalPoint, Scatter
from stationd.ranging.bias import fit_bias
from stationd.ranging.events import Events
from stationd.ranging.model import RangeModel
from stationd.ranging.normal_points import Bins, normal_point, scatter_of
from stationd.ranging.pipeline import RangingRules
from stationd.ranging.search import poisson_tail
from stationd.ranging.trend import screen

_SIDE_WIDTHS = (2, 22)  # where the background is counted, in half-widths of the accepted band
_NOISE_BIN_CHANCE = 1e-4
_BIAS_SIGMAS = 4.0


@dataclass(frozen=True)
class Reduction:
    signal: Flags
    points: list[NormalPoint] = field(default_factory=list)
    scatter: Scatter | None = None
    bias: OrbitBias | None = None


def reduce_pass(model: RangeModel, rules: RangingRules, events: Events, seeds: Flags) -> Reduction:
    """`seeds` are the events that the detector flagged. Their trend finds the rest."""
    nothing = Reduction(np.zeros(len(events), bool))
    if seeds.sum() < rules.min_returns:
        return nothing
    times_s, bins = events.times_s, Bins(model.track.base, rules.bin_s)
    fit = screen(model, times_s, events.residual_ps, seeds, rules.clip_sigmas)
    lit = _bins_with_signal(bins, events, fit.residuals_ps, rules.clip_sigmas * fit.rms_ps)
    if not (fit.accepted & lit).any():
        return nothing
    if not lit[fit.accepted].all():
        fit = screen(
            model, times_s[lit], events.residual_ps[lit], fit.accepted[lit], rules.clip_sigmas
        )
    else:
        lit[:] = True
    signal, events = lit.copy(), events[lit]
    signal[lit] = fit.accepted
    returns, flat_ps = events[fit.accepted], fit.residuals_ps[fit.accepted]
    points = [
        normal_point(bins, returns[part], flat_ps[part])
        for part in bins.slices(returns.fired_ps)
        if part.stop - part.start >= rules.min_returns
    ]
    # A tight clip hides some of the scatter, and would make the biases look surer than they are.
    wide = events[np.abs(fit.residuals_ps) <= max(_BIAS_SIGMAS * fit.rms_ps, 1)]
    bias = fit_bias(model, wide.times_s, wide.residual_ps, np.ones(len(wide)), fit.rms_ps)
    return Reduction(signal, points, scatter_of(flat_ps), bias)


def _bins_with_signal(bins: Bins, events: Events, flat_ps: Floats, half_ps: float) -> Flags:
    """Noise crosses the trend everywhere. A bin counts only if it holds clearly more than that."""
    widths = np.abs(flat_ps) / max(half_ps, 1)
    beside = (widths > _SIDE_WIDTHS[0]) & (widths <= _SIDE_WIDTHS[1])
    lit = np.zeros(len(events), bool)
    for part in bins.slices(events.fired_ps):
        noise = (int(beside[part].sum()) + 0.5) / (_SIDE_WIDTHS[1] - _SIDE_WIDTHS[0])
        lit[part] = poisson_tail(int((widths[part] <= 1).sum()), noise) < _NOISE_BIN_CHANCE
    return lit
