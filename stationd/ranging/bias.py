"""Time bias and range bias from a pass's returns."""

import math

import numpy as np

from stationd.earth.units import PS_PER_M, Floats
from stationd.fixes.bias import EPOCH_SIGMA_S, OrbitBias
from stationd.fixes.least_squares import solve
from stationd.ranging.model import RangeModel

# Time bias, range bias, and the error of the zenith delay. Over a slow pass that last one looks
# much like a time bias, so leaving it out would overstate what is known.
_PRIOR_SIGMAS = np.array([0.1, 300.0, 0.002])
_SYSTEM_SIGMA_M = 0.001


def fit_bias(
    model: RangeModel,
    times_s: Floats,
    residuals_ps: Floats,
    counts: Floats,
    spread_ps: float,
    expected_s: float = 0.0,
) -> OrbitBias:
    """Fits the biases to points that are each the mean of `counts` returns.

    Single returns scatter by `spread_ps`. The time bias has a prior about `expected_s`.
    """
    measured_ps = model.flight_ps(times_s) + residuals_ps
    ones, mapping = np.ones(len(times_s)), model.mapping(times_s)
    linear_ps = PS_PER_M * np.column_stack([ones, mapping])

    def misfit(values: Floats) -> tuple[Floats, Floats]:
        late_s = times_s - expected_s - values[0]
        modelled_ps = model.flight_ps(late_s) + linear_ps @ values[1:]
        return measured_ps - modelled_ps, np.column_stack([-model.rate_ps_s(late_s), linear_ps])

    fit = solve(misfit, np.zeros(3), max(spread_ps, 1) / np.sqrt(counts), _PRIOR_SIGMAS)
    return OrbitBias(
        time_s=expected_s + float(fit.values[0]),
        time_sigma_s=math.hypot(fit.sigmas[0], EPOCH_SIGMA_S),
        used=int(counts.sum()),
        range_m=float(fit.values[1]),
        range_sigma_m=math.hypot(fit.sigmas[1], _SYSTEM_SIGMA_M),
    )
