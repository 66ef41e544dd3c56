"""Motion under any smooth force, by Picard iteration on Chebyshev polynomials.

Each round takes the force at all of a step's nodes in one call, which suits numpy, and the
result is a polynomial that is as good between the nodes as at them.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from stationd.earth.units import Floats

# Positions and velocities to accelerations, at times that were fixed beforehand.
Field = Callable[[Floats, Floats], Floats]

_DEGREE = 24
_NODES = -np.cos(np.linspace(0, np.pi, _DEGREE + 1))
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_ONCE, _TWICE = (chebyshev.chebint(_FIT, times, lbnd=-1) for times in (1, 2))
_ONCE_AT_NODES = chebyshev.chebvander(_NODES, _DEGREE + 1) @ _ONCE
_TWICE_AT_NODES = chebyshev.chebvander(_NODES, _DEGREE + 2) @ _TWICE
_ROUNDS = 30
_SETTLED_M = 2e-7  # a round gains a factor of a hundred by then
_TAIL_M = 1e-6
_SHORTEST_STEP_S = 1.0
_BLOCK = 20_000


class Integration:
    """A numerical solution that extends either way from time 0 on demand, and keeps its steps."""

    def __init__(
        self,
        field_at: Callable[[Floats], Field],
        xyz_m: Floats,
        velocity_m_s: Floats,
        step_s: float,
    ) -> None:
        """`step_s` is the longest step; a quarter of a revolution is about right."""
        self._field_at, self._longest_s = field_at, step_s
        self._fronts = {sign: (0.0, xyz_m, velocity_m_s, sign * step_s) for sign in (1, -1)}
        self._steps: list[tuple[float, float, Floats]] = []
        self._table: tuple[Floats, Floats, Floats] | None = None

    def states(self, times_s: Floats) -> tuple[Floats, Floats]:
        """Positions and velocities. Raises ValueError where the motion cannot be followed."""
        if not len(times_s):
            return np.empty((0, 3)), np.empty((0, 3))
        while self._fronts[-1][0] > times_s.min():
            self._advance(-1)
        while self._fronts[1][0] < times_s.max() or not self._steps:
            self._advance(1)
        if self._table is None:
            self._steps.sort(key=lambda step: step[0])
            middles_s, halves_s, series = map(np.array, zip(*self._steps, strict=True))
            self._table = middles_s, halves_s, series
        middles_s, halves_s, series = self._table
        ends_s, states = (middles_s + np.abs(halves_s))[:-1], np.empty((len(times_s), 6))
        for first in range(0, len(times_s), _BLOCK):
            part = slice(first, first + _BLOCK)
            at = ends_s.searchsorted(times_s[part])
            basis = chebyshev.chebvander(
                (times_s[part] - middles_s[at]) / halves_s[at], _DEGREE + 2
            )
            states[part] = np.einsum("ij,ijk->ik", basis, series[at])
        return states[:, :3], states[:, 3:]

    def _advance(self, sign: int) -> None:
        time_s, xyz_m, velocity_m_s, step_s = self._fronts[sign]
        while (pull := self._solve(time_s, xyz_m, velocity_m_s, step_s / 2)) is None:
            step_s /= 2
            if abs(step_s) < _SHORTEST_STEP_S:
                raise ValueError("the acceleration changes too fast to integrate; check the state")
        half_s, series = step_s / 2, np.zeros((_DEGREE + 3, 6))
        series[:, :3], series[:-1, 3:] = half_s**2 * _TWICE @ pull, half_s * _ONCE @ pull
        series[0] += np.concatenate([xyz_m + half_s * velocity_m_s, velocity_m_s])
        series[1, :3] += half_s * velocity_m_s
        self._steps.append((time_s + half_s, half_s, series))
        self._table, end = None, series.sum(axis=0)
        # Whole seconds, so that rounding does not build up in the time.
        next_s = sign * float(np.ceil(min(abs(step_s) * 1.2, self._longest_s)))
        self._fronts[sign] = time_s + step_s, end[:3], end[3:], next_s

    def _solve(
        self, time_s: float, xyz_m: Floats, velocity_m_s: Floats, half_s: float
    ) -> Floats | None:
        """The accelerations at the nodes, or None if the step is too long."""
        since_s = (_NODES + 1) * half_s
        field, coasting_m = (
            self._field_at(time_s + since_s),
            xyz_m + since_s[:, None] * velocity_m_s,
        )
        once, twice = half_s * _ONCE_AT_NODES, half_s**2 * _TWICE_AT_NODES
        pull, path_m = np.zeros_like(coasting_m), coasting_m
        rounding_m = 1e-15 * float(np.abs(coasting_m).max())
        for _ in range(_ROUNDS):
            pull = field(path_m, velocity_m_s + once @ pull)
            before_m, path_m = path_m, coasting_m + twice @ pull
            if np.abs(path_m - before_m).max() < _SETTLED_M + rounding_m:
                tail_m = half_s**2 * np.abs(_TWICE[-4:] @ pull).max()
                return pull if tail_m < _TAIL_M + rounding_m else None
        return None
