"""The least-squares core that every fix goes through."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stationd.earth.units import Floats

_MOST_ROUNDS = 12
_SETTLED_SIGMAS = 0.01

# From the unknowns to: measured minus modelled, and the model's derivative by each unknown.
Model = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Solution:
    values: Floats
    covariance: Floats
    residuals: Floats

    @property
    def sigmas(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))


def solve(model: Model, start: Floats, sigmas: Floats, prior_sigmas: Floats) -> Solution:
    """Gauss-Newton, with each unknown drawn to zero by its prior.

    `sigmas` are the least that the measurements can be wrong by. Where the residuals are larger,
    they set the weights, so that the covariance stays honest.
    """
    values, scale = start.astype(float), 1.0
    for _ in range(_MOST_ROUNDS):
        residuals, jacobian = model(values)
        weights = 1 / (sigmas * scale)
        # Unknowns in units of their priors, so that the columns are comparable.
        design = np.vstack([jacobian * prior_sigmas * weights[:, None], np.eye(len(values))])
        u, singular, vt = np.linalg.svd(design, full_matrices=False)
        root = vt.T / singular * prior_sigmas[:, None]
        step = root @ (u.T @ np.concatenate([residuals * weights, -values / prior_sigmas]))
        values, residuals = values + step, residuals - jacobian @ step
        solution = Solution(values, root @ root.T, residuals)
        spare = max(len(residuals) - len(values), 1)
        scale, last_scale = max(float(np.linalg.norm(residuals / sigmas)) / spare**0.5, 1), scale
        settled = (np.abs(step) < _SETTLED_SIGMAS * solution.sigmas).all()
        if settled and abs(scale / last_scale - 1) < 0.02:
            break
    return solution
