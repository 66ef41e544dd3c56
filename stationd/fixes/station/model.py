"""The adjustment of one or more stations' positions against known orbits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import erfa
import numpy as np

from stationd.earth.site import Site
from stationd.earth.units import EARTH_RADIUS_M, Floats
from stationd.fixes.arcs import Arc, Kind
from stationd.fixes.fitting import Fitting, Placing, Residuals
from stationd.fixes.geometry import unit
from stationd.fixes.least_squares import Solution, adjust
from stationd.orbits.orbit import Positions

HEIGHT_SIGMA_M = 1000.0  # a weak fix knows only that the station is on the ground
_SYSTEM_BIAS_M = 0.01
_EACH = 4  # east, north, up, and the bias that all a station's laser ranges share


@dataclass(frozen=True)
class Predicted:
    """An arc, with the orbit that it is measured against."""

    arc: Arc
    orbit: Positions
    error_m: Floats  # the orbit's likely error: along the track, across it and radially


@dataclass(frozen=True)
class Adjusted:
    """The stations' positions after an adjustment."""

    places_m: dict[str, Floats]
    covariance: Floats  # of the Earth-fixed positions, in that order
    residuals: list[Residuals]
    solution: Solution


def _place(origin: Site, shift_m: Floats) -> tuple[Floats, Floats]:
    """The position and the vertical. Unlike latitude and longitude, this works at the poles."""
    up = unit(origin.axes[2] + shift_m[:2] @ origin.axes[:2] / EARTH_RADIUS_M)
    lon_rad, lat_rad = erfa.ufunc.c2s(up)
    return erfa.ufunc.gd2gc(erfa.WGS84, lon_rad, lat_rad, origin.height_m + shift_m[2])[0], up


def _slopes(origin: Site, shift_m: Floats) -> Floats:
    ends_m = [[_place(origin, shift_m + step)[0] for step in s * np.eye(3)] for s in (1, -1)]
    return np.asarray(np.subtract(ends_m[0], ends_m[1]).T / 2)


class StationModel:
    """Fits the positions of stations to arcs whose orbits are known."""

    def __init__(self, passes: Sequence[Predicted]) -> None:
        self._fitting = Fitting([each.arc for each in passes], [each.error_m for each in passes])
        self._motion = self._fitting.geometry.motion([each.orbit for each in passes])

    def adjust(
        self, starts: Mapping[str, Site], hold_height: bool, rough: bool = False
    ) -> Adjusted:
        """Fits the positions.

        Each height has a prior about its starting value, or is held there.
        """
        geometry, origins = self._fitting.geometry, list(starts.values())
        geometry.stand_at(starts)
        whose = np.array([list(starts).index(arc.station) for arc in geometry.arcs])[geometry.arc]
        lasered = geometry.spread([_is_laser(arc) for arc in geometry.arcs])
        rows = np.arange(len(whose))

        def place(values: Floats) -> Placing:
            shifts_m = values.reshape(-1, _EACH)
            places = np.array([*map(_place, origins, shifts_m[:, :3])])
            slopes = np.array([*map(_slopes, origins, shifts_m[:, :3])])

            def derivatives(gradient: Floats) -> Floats:
                design = np.zeros((len(rows), len(origins), _EACH))
                design[rows, whose, :3] = -np.einsum("nki,nij->nj", gradient, slopes[whose])
                design[rows, whose, 3] = lasered
                return design.reshape(len(rows), -1)

            added_m = shifts_m[whose, 3] * lasered
            return Placing(self._motion, places[whose, 0], places[whose, 1], derivatives, added_m)

        priors = [np.inf, np.inf, 0 if hold_height else HEIGHT_SIGMA_M, _SYSTEM_BIAS_M]
        problem = self._fitting.problem(place, np.tile(priors, len(origins)))
        if rough:
            # With the orbits free to move, a wrong start could be made to fit.
            held = problem.local_sigmas * ~problem.loose
            problem = replace(problem, local_sigmas=held, screen=False, most_rounds=25)
        solution = adjust(problem, np.zeros(len(problem.prior_sigmas)))
        shifts_m = solution.values.reshape(-1, _EACH)[:, :3]
        mapping = np.zeros((3 * len(origins), _EACH * len(origins)))
        for at, slopes in enumerate(map(_slopes, origins, shifts_m)):
            mapping[3 * at : 3 * at + 3, _EACH * at : _EACH * at + 3] = slopes
        return Adjusted(
            {name: _place(starts[name], s)[0] for name, s in zip(starts, shifts_m, strict=True)},
            mapping @ solution.covariance @ mapping.T,
            self._fitting.residuals(problem, solution),
            solution,
        )


def _is_laser(arc: Arc) -> bool:
    return arc.kind is Kind.RANGE and arc.wavelength_nm is not None
