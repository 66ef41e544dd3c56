"""Prepares arcs for the least-squares core, with the nuisance unknowns of each pass.

A pass has three for the error of its orbit. Each arc in the pass has four more: a bias, a drift,
the troposphere and the ionosphere; or, for directions, two biases and the observer's clock.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from stationd.earth.units import LIGHT_M_S, Floats
from stationd.fixes.arcs import Arc, Kind, overlapping
from stationd.fixes.geometry import Computed, Geometry, Motion, dot, norm
from stationd.fixes.least_squares import Problem, Solution
from stationd.orbits.orbit import Orbit

# The typical error of each kind of prediction: along the track, across it and radially.
ELEMENTS_ERROR_M = np.array([1000.0, 300.0, 200.0])
_ORBIT_ERRORS_M = {"tle": ELEMENTS_ERROR_M, "omm": ELEMENTS_ERROR_M, "sp3": [0.02, 0.02, 0.005]}
_OTHER_ERROR_M = [5.0, 2.0, 0.5]
# The zenith delay's error, by whether the light is a laser's and whether weather was measured.
_ZENITH_SIGMAS_M = {(True, True): 0.002, (True, False): 0.03, (False, True): 0.05}
_RADIO_ZENITH_SIGMA_M = 0.15
_ORBIT, _EACH = 3, 4
_MOST_ARCS_IN_A_PASS = 8


def orbit_error_m(orbit: Orbit) -> Floats:
    return np.array(_ORBIT_ERRORS_M.get(orbit.provenance.kind, _OTHER_ERROR_M))


@dataclass(frozen=True)
class Placing:
    """The positions of the target and the stations for each row, given a fit's unknowns."""

    motion: Motion
    station_m: Floats
    up: Floats
    derivatives: Callable[[Floats], Floats]  # turns the gradient by position into the design matrix
    added: Floats | float = 0.0


@dataclass(frozen=True)
class Residuals:
    """One arc's residuals after a fit. A direction has two columns, one for each sky axis."""

    arc: Arc
    values: Floats
    used: np.ndarray
    el_deg: Floats


class Fitting:
    """The least-squares problem for a set of arcs, with each pass's nuisance unknowns."""

    def __init__(self, arcs: Sequence[Arc], orbit_errors_m: Sequence[Floats]) -> None:
        """`orbit_errors_m` has one for each arc."""
        self.arcs, self.geometry = arcs, Geometry(arcs)
        passes = [
            members[at : at + _MOST_ARCS_IN_A_PASS]
            for members in overlapping(arcs)
            for at in range(0, len(members), _MOST_ARCS_IN_A_PASS)
        ]
        places = np.zeros((len(arcs), 2), np.int64)
        priors = np.zeros((len(passes), _ORBIT + _EACH * max(map(len, passes))))
        for number, members in enumerate(passes):
            priors[number, :_ORBIT] = orbit_errors_m[members[0]]
            for slot, index in enumerate(members):
                places[index] = number, (first := _ORBIT + _EACH * slot)
                priors[number, first : first + _EACH] = _own_priors(arcs[index])
        self.passes, self._priors = passes, priors
        self._pass, first_columns = places[self.geometry.arc].T
        self._columns = first_columns[:, None] + np.arange(_EACH)
        self._kept = np.flatnonzero(priors.any(axis=0))  # the rest would only cost time
        middles_s = self.geometry.spread([arc.middle.since(self.geometry.base) for arc in arcs])
        self._since_s = self.geometry.middles_s - middles_s
        self._last: Computed | None = None

    def problem(
        self, place: Callable[[Floats], Placing], prior_sigmas: Floats, screen: bool = True
    ) -> Problem:
        geometry = self.geometry
        classes: dict[tuple[str, Kind], int] = {}
        numbers = [classes.setdefault((arc.station, arc.kind), len(classes)) for arc in self.arcs]

        def model(values: Floats, local_values: Floats) -> tuple[Floats, Floats, Floats]:
            placing = place(values)
            computed, local_design = self._compute(placing, self._all(local_values))
            residuals = geometry.measured - computed.values - placing.added
            return residuals, placing.derivatives(computed.gradient), local_design[:, self._kept]

        return Problem(
            model,
            geometry.spread([arc.sigma for arc in self.arcs]),
            prior_sigmas,
            np.array(numbers)[geometry.arc],
            geometry.run,
            self._pass,
            self._priors[:, self._kept],
            self._kept < _ORBIT,
            screen,
        )

    def residuals(self, problem: Problem, solution: Solution) -> list[Residuals]:
        problem.model(solution.values, solution.local_values)
        assert self._last
        el_deg = np.degrees(np.arcsin(np.clip(self._last.sin_el, -1, 1)))
        return [
            Residuals(
                arc,
                solution.residuals[rows].reshape(-1, len(arc)).T,
                np.logical_and.reduce(solution.used[rows].reshape(-1, len(arc))),
                el_deg[rows][: len(arc)],
            )
            for arc, rows in zip(self.arcs, self.geometry.rows, strict=True)
        ]

    def _all(self, local_values: Floats) -> Floats:
        full = np.zeros_like(self._priors)
        full[:, self._kept] = local_values
        return full

    def _compute(self, placing: Placing, local_values: Floats) -> tuple[Computed, Floats]:
        geometry, motion, mine = self.geometry, placing.motion, local_values[self._pass]
        rows = np.arange(len(mine))[:, None]
        design = np.zeros_like(mine)
        if erring := self._priors[:, :_ORBIT].any():
            outward, normal = motion.axes()
            speed_m_s = np.maximum(norm(motion.velocity_m_s).mean(axis=1, keepdims=True), 100)
            late_s = mine[:, :1] / speed_m_s * np.ones(2)
            motion = Motion(
                motion.later_m(late_s) + normal * mine[:, 1:2, None] + outward * mine[:, 2:3, None],
                motion.velocity_m_s + late_s[..., None] * motion.acceleration_m_s2,
                motion.acceleration_m_s2,
            )
        computed = geometry.compute(motion, placing.station_m, placing.up)
        by_time = dot(computed.gradient, motion.velocity_m_s).sum(axis=1)
        if erring:
            design[:, 0] = by_time / speed_m_s[:, 0]
            design[:, 1] = dot(computed.gradient, normal).sum(axis=1)
            design[:, 2] = dot(computed.gradient, outward).sum(axis=1)
        # A transmitter's frequency offset is itself Doppler shifted.
        shifted = 1 - computed.values / LIGHT_M_S * (geometry.kind == Kind.DOPPLER)
        own = np.where(
            (geometry.kind == Kind.DIRECTION)[:, None],
            np.column_stack([1 - geometry.way, geometry.way, by_time, 0 * by_time]),
            np.column_stack(
                [shifted, shifted * self._since_s, computed.by_troposphere, computed.by_ionosphere]
            ),
        )
        design[rows, self._columns] = own
        computed.values[:] += dot(own, mine[rows, self._columns])
        self._last = computed
        return computed, design


def _own_priors(arc: Arc) -> list[float]:
    if arc.kind is Kind.DIRECTION:
        return [arc.bias_sigma, arc.bias_sigma, arc.clock_sigma_s, 0]
    known = arc.wavelength_nm is not None, bool(arc.weather)
    zenith_m = _ZENITH_SIGMAS_M.get(known, _RADIO_ZENITH_SIGMA_M) * arc.through_air
    return [arc.bias_sigma, arc.drift_sigma_m_s2, zenith_m, arc.ionosphere_sigma_m]


def rms(residuals: Sequence[Residuals], kind: Kind, in_hz: bool = False) -> float | None:
    """The RMS residual of the measurements of one kind that were used."""
    parts = [
        np.square(each.values[each.used] * ((each.arc.hz_per_m_s or 0) if in_hz else 1)).sum(axis=1)
        for each in residuals
        if each.arc.kind is kind and not (in_hz and each.arc.frequency_hz is None)
    ]
    squares = np.concatenate([np.zeros(0), *parts])
    return float(np.sqrt(squares.mean())) if squares.size else None
