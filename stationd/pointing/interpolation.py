"""Evaluates a smooth function at many times by interpolation, checked against the function."""

from collections.abc import Callable

import numpy as np

from stationd.earth.units import Floats
from stationd.errors import PredictionError

_FEWEST_TIMES = 5000  # below this, every time is computed directly
_FIRST_PIECE_S = 900.0
_DEGREE = 13
# The even samples are the nodes of the fit, and the odd samples check it.
_SAMPLES = -np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 1))
_POWERS = np.arange(_DEGREE + 1)
_FIT = np.linalg.inv(_SAMPLES[::2, None] ** _POWERS)
_CHECK = _SAMPLES[1::2, None] ** _POWERS
_FEWEST_IN_PIECE = 2 * len(_SAMPLES)


def interpolated(
    function: Callable[[Floats], Floats], times_s: Floats, tolerances: Floats
) -> Floats:
    """`function(times_s)`, which has a row for each time and a column for each tolerance.

    A piece whose polynomial fails the check is halved, until it is cheaper to compute directly.
    """
    if len(times_s) < _FEWEST_TIMES:
        return function(times_s)
    try:
        if (times_s[1:] >= times_s[:-1]).all():
            return _in_order(function, times_s, tolerances)
        order, values = times_s.argsort(), np.empty((len(times_s), len(tolerances)))
        values[order] = _in_order(function, times_s[order], tolerances)
        return values
    except PredictionError:  # the error must be about a time that was asked for
        return function(times_s)


def _in_order(function: Callable[[Floats], Floats], times_s: Floats, tolerances: Floats) -> Floats:
    values, direct = np.empty((len(times_s), len(tolerances))), np.ones(len(times_s), bool)
    cuts = np.flatnonzero(np.diff(np.floor(times_s / _FIRST_PIECE_S))) + 1
    firsts, ends = np.append(0, cuts), np.append(cuts, len(times_s))
    while True:
        dense = (ends - firsts >= _FEWEST_IN_PIECE) & (times_s[ends - 1] > times_s[firsts])
        if not dense.any():
            break
        firsts, ends = firsts[dense], ends[dense]
        halves_s = (times_s[ends - 1] - times_s[firsts]) / 2
        middles_s = times_s[firsts] + halves_s
        samples_s = middles_s[:, None] + halves_s[:, None] * _SAMPLES
        truth = function(samples_s.ravel()).reshape(*samples_s.shape, -1)
        change = truth - truth[:, :1]  # keeps the rounding of large values out of the fit
        terms = _FIT @ change[:, ::2]
        good = (np.abs(_CHECK @ terms - change[:, 1::2]) < tolerances).all(axis=(1, 2))
        terms[:, 0] += truth[:, 0]
        for piece in np.flatnonzero(good).tolist():
            part = slice(firsts[piece], ends[piece])
            powers = _powers((times_s[part] - middles_s[piece]) / halves_s[piece])
            values[part], direct[part] = powers.T @ terms[piece], False
        splits = (firsts + ends)[~good] // 2
        firsts, ends = np.append(firsts[~good], splits), np.append(splits, ends[~good])
    if direct.any():
        values[direct] = function(times_s[direct])
    return values


def _powers(u: Floats) -> Floats:
    """A row for each power. This is several times as fast as `np.vander`."""
    powers = np.ones((_DEGREE + 1, len(u)))
    for power in range(_DEGREE):
        np.multiply(powers[power], u, out=powers[power + 1])
    return powers
