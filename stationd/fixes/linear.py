"""One weighted linear step. Each group's own unknowns are eliminated, so the cost is linear."""

from dataclasses import dataclass

import numpy as np

from stationd.earth.units import Floats, Ints
from stationd.errors import FixError

_LEAST_SINGULAR = 1e-12


@dataclass(frozen=True)
class Step:
    """The solution of one linearised step."""

    change: Floats
    covariance: Floats
    local_change: Floats  # in units of the priors, as are their variances
    local_variances: Floats
    leverage: Floats  # the diagonal of the hat matrix


class Groups:
    """The rows of each group, padded to a few common sizes so that they factorise in batches."""

    def __init__(self, of_row: Ints, count: int) -> None:
        self.of_row, self.count = of_row, count
        sizes = np.bincount(of_row, minlength=count)
        order = np.append(of_row.argsort(kind="stable"), len(of_row))  # the last is a blank row
        starts, widths = np.cumsum(sizes) - sizes, np.ceil(np.log2(np.maximum(sizes, 4)))
        self.batches: list[tuple[Ints, Ints]] = []
        for width in np.unique(widths):
            members = np.flatnonzero(widths == width)
            places = np.arange(sizes[members].max())
            inside = places < sizes[members, None]
            self.batches.append(
                (members, order[np.where(inside, starts[members, None] + places, -1)])
            )


def linear_step(
    misfit: Floats,
    design: Floats,
    values: Floats,
    prior_sigmas: Floats,
    local_design: Floats,
    local_values: Floats,
    groups: Groups,
) -> Step:
    """Solves one step. Rows come divided by their sigmas, and local unknowns by their priors.

    A prior pulls its unknown to zero. An infinite prior leaves it free, and a zero prior fixes it.
    """
    own, shared = local_design.shape[1], design.shape[1]
    bound = np.isfinite(prior_sigmas)
    units = np.where(bound, prior_sigmas, 1.0)
    rows = np.zeros((len(misfit) + 1, own + shared + 1))
    rows[:-1, :own], rows[:-1, own:-1], rows[:-1, -1] = local_design, design * units, misfit
    pulls = -values / np.where(units > 0, units, np.inf)
    reduced, tops = [np.column_stack([np.eye(shared), pulls])[bound]], []
    for members, which in groups.batches if own else []:
        priors = np.zeros((len(members), own, rows.shape[1]))
        priors[:, :, :own], priors[:, :, -1] = np.eye(own), -local_values[members]
        triangle = _triangle(np.concatenate([rows[which], priors], axis=1))
        tops.append(triangle[:, :own])
        reduced.append(triangle[:, own:, own:].reshape(-1, shared + 1))
    change, root = _solve(np.vstack(reduced if own else [*reduced, rows]))

    local_change, local_variances = np.zeros((2, groups.count, own))
    leverage = np.zeros(len(rows)) if own else np.square(rows[:, :-1] @ root).sum(axis=1)
    for (members, which), top in zip(groups.batches, tops, strict=False):
        inverse = np.linalg.inv(top[:, :, :own])
        gain = inverse @ top[:, :, own:]
        local_change[members] = gain[:, :, -1] - gain[:, :, :-1] @ change
        spread = np.concatenate([inverse, -gain[:, :, :-1] @ root], axis=2)
        local_variances[members] = np.square(spread).sum(axis=2)
        reach = rows[which, :own] @ spread
        reach[:, :, own:] += rows[which, own:-1] @ root
        leverage[which] = np.square(reach).sum(axis=2)
    root = root * units[:, None]
    return Step(change * units, root @ root.T, local_change, local_variances, leverage[:-1])


def _triangle(rows: Floats) -> Floats:
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _solve(rows: Floats) -> tuple[Floats, Floats]:
    """The solution, and a square root of its covariance. The last column is the misfit."""
    if not np.isfinite(rows).all():
        raise FixError("the fit diverged from the measurements, which may be of another satellite")
    triangle = _triangle(rows)
    lengths = np.linalg.norm(triangle[:, :-1], axis=0)
    if len(rows) < len(lengths):
        raise FixError(f"too few measurements: {len(rows)} for {len(lengths)} unknowns")
    u, singular, vt = np.linalg.svd(triangle[:, :-1] / np.maximum(lengths, 1e-300), False)
    if singular[-1] <= _LEAST_SINGULAR * singular[0]:
        raise FixError("the geometry cannot tell the unknowns apart; add a pass or a station")
    root = vt.T / singular / lengths[:, None]
    return root @ (u.T @ triangle[:, -1]), root
