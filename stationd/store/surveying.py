"""Matches measurements with their predictions, for the command and the daemon alike."""

from collections.abc import Sequence
from dataclasses import replace

from stationd.errors import PredictionError, StationError
from stationd.fixes.arcs import Arc
from stationd.fixes.fitting import ELEMENTS_ERROR_M, orbit_error_m
from stationd.fixes.station.fix import LeftOut
from stationd.fixes.station.model import Predicted
from stationd.formats.target import Target
from stationd.orbits.catalog import Catalog
from stationd.orbits.forecast import Forecast
from stationd.ranging.targets import to_centre_of_mass


def with_predictions(
    arcs: Sequence[Arc], catalog: Catalog, unnamed: str | None, along_m: float | None = None
) -> tuple[list[Predicted], list[LeftOut]]:
    """`unnamed` is the target of arcs that name none that is known.

    `along_m` is the orbits' error along the track, in place of what is usual for their kind.
    """
    forecasts: dict[Target | None, Forecast | StationError] = {}
    passes, left_out = [], []
    for arc in arcs:
        if arc.target not in forecasts:
            forecasts[arc.target] = _forecast(arc.target, catalog, unnamed)
        try:
            if isinstance(forecast := forecasts[arc.target], StationError):
                raise PredictionError(forecast)
            reach_s = 0 if arc.intervals_s is None else float(arc.intervals_s.max()) / 2
            orbit = forecast.for_pass(arc.start.plus(-reach_s), arc.end.plus(reach_s))
        except PredictionError as error:
            left_out.append(LeftOut(arc, str(error)))
            continue
        covered = arc.since(orbit.end) + reach_s <= 0
        if not covered.any():
            left_out.append(LeftOut(arc, str(forecast.outside(str(arc.start)))))
            continue
        arc = to_centre_of_mass(replace(arc[covered], target=forecast.target), orbit)
        error_m = orbit_error_m(orbit)
        if along_m is not None:
            error_m = ELEMENTS_ERROR_M / ELEMENTS_ERROR_M[0] * along_m
        passes.append(Predicted(arc, orbit, error_m))
    return passes, left_out


def _forecast(
    target: Target | None, catalog: Catalog, unnamed: str | None
) -> Forecast | StationError:
    if target is None:
        return catalog.find(unnamed)
    try:
        return catalog.find_target(target)
    except StationError as error:
        # A TDM's participant is free text, so the user's word can stand for it.
        return catalog.find(unnamed) if unnamed and not (target.norad or target.ilrs) else error
