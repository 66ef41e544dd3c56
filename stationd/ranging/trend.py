"""Takes the trend out of a pass's residuals, and clips them: the ILRS screening."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from stationd.earth.units import Flags, Floats
from stationd.ranging.model import RangeModel

_SIGNIFICANCE = 0.01
_HIGHEST_DEGREE = 20
_MOST_ROUNDS = 30
_POINTS_FOR_A_TERM = 5
_INDEPENDENT = 1e-9  # a column with less than this left after the earlier ones adds nothing


@dataclass(frozen=True)
class Screening:
    accepted: Flags
    residuals_ps: Floats  # of every event, about the trend
    rms_ps: float


def choose_degree(sums_of_squares: Iterable[float], spare: int) -> int:
    """How many steps beyond the first fit to keep, by the F-test of Schillak and Wnuk (1976).

    `spare` is the first fit's degrees of freedom. It takes two idle steps in a row to stop,
    since a pass is nearly symmetric and odd degrees add little.
    """
    from scipy.special import fdtri

    sums = iter(sums_of_squares)
    kept, last = 0, next(sums)
    for step, total in enumerate(sums, 1):
        if step - kept > 2 or spare - step < 1:
            break
        if (last - total) * (spare - step) > total * fdtri(1, spare - step, 1 - _SIGNIFICANCE):
            kept = step
        last = total
    return kept


def screen(
    model: RangeModel, times_s: Floats, residuals_ps: Floats, start: Flags, clip_sigmas: float
) -> Screening:
    """Fits the events in `start`, then accepts and refits until nothing changes."""
    accepted, widest_ps = start, np.inf
    for _ in range(_MOST_ROUNDS):
        flat_ps = residuals_ps - _trend_ps(model, times_s, residuals_ps, accepted)
        rms_ps = float(np.sqrt(np.mean(np.square(flat_ps[accepted]))))
        # In dense noise each wider clip would take in more noise, and widen again.
        widest_ps = min(widest_ps, 1.5 * rms_ps)
        inside = np.abs(flat_ps) <= max(clip_sigmas * min(rms_ps, widest_ps), 1)
        if (inside == accepted).all():
            break
        accepted = inside
    return Screening(accepted, flat_ps, rms_ps)


def _trend_ps(model: RangeModel, times_s: Floats, residuals_ps: Floats, used: Flags) -> Floats:
    """Time and radial bias with their first two derivatives, then a polynomial."""
    first_s, last_s = times_s[used][[0, -1]]
    u = (2 * times_s - first_s - last_s) / max(last_s - first_s, 1e-6)
    along, radial = model.rate_ps_s(times_s), model.radial(times_s)
    orbit = [column * u**power for power in range(3) for column in (radial, along)]
    most = max(int(used.sum()) // _POINTS_FOR_A_TERM, min(int(used.sum()) - 1, 2), 1)
    # Past the events that shaped it, the polynomial stands still and only the orbit goes on.
    columns = np.column_stack([*orbit, legvander(np.clip(u, -1, 1), _HIGHEST_DEGREE)])[:, :most]

    # Each column is made orthogonal to those before it, so each one's gain stands alone.
    left_ps, kept, shares, sums = residuals_ps[used], [], [], []
    fixed = 0
    basis = np.empty((0, len(times_s)))
    for index, column in enumerate(columns.T):
        size = np.linalg.norm(column[used])
        for _ in range(2):
            column = column - (basis[:, used] @ column[used]) @ basis
        if (norm := np.linalg.norm(column[used])) <= _INDEPENDENT * size:
            continue
        kept.append(column / norm)
        basis = np.array(kept)
        shares.append(float(kept[-1][used] @ left_ps))
        left_ps = left_ps - shares[-1] * kept[-1][used]
        sums.append(float(left_ps @ left_ps))
        fixed += index < len(orbit)
    terms = fixed + choose_degree(sums[fixed - 1 :], len(left_ps) - fixed)
    return np.asarray(np.array(shares[:terms]) @ basis[:terms])
