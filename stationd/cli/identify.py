"""`stationd identify`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stationd.cli import fix, options
from stationd.cli.output import print_rows
from stationd.errors import PredictionError, StationError

if TYPE_CHECKING:
    from stationd.orbits.forecast import Forecast

_FORMATS = {"target": "", "norad": ".0f", "rms_hz": ".1f", "frequency_hz": ".0f", "plausible": ""}
_ROWS_FOR_PEOPLE = 30


def identify(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="TDM or strf.")],
    predictions: Annotated[list[Path], options.PREDICTIONS],
    sites: options.Sites = None,
    places: fix.Places = None,
    plot: fix.Plot = None,
    max_tle_age: options.MaxTleAge = None,
    model: options.Model = "auto",
    as_json: options.Json = False,
) -> None:
    """Rank candidate orbits against one transmitter's Doppler, best first."""
    from stationd.cli import fix_plots
    from stationd.cli.fix_inputs import Stations, read_arcs
    from stationd.fixes.identify import Curves
    from stationd.store.measurements import Measurements

    fix.guard({"--plot": plot}, files, predictions, sites)
    stations = Stations(places, sites)
    arcs = [arc for arc in read_arcs(Measurements(), files) if arc.frequency_hz]
    if not arcs:
        raise StationError("the files hold no received frequencies")
    where = stations.of(arcs)
    curves = Curves([arc for arc in arcs if arc.station in where], where)
    catalog, ranked, errors = options.read_catalog(predictions, max_tle_age, model), [], []
    for candidate in (each for forecast in catalog.forecasts for each in _rivals(forecast)):
        try:
            ranked.append((curves.match(candidate), candidate))
        except PredictionError as error:
            errors.append(str(error))
    if not ranked:
        raise StationError(errors[0])
    ranked.sort(key=lambda each: (not each[0].above_horizon, each[0].rms_hz))
    origins = {id(orbit): source.path.name for source in catalog.sources for orbit in source.orbits}
    rows = [
        {"target": each.target.name, "norad": each.target.norad, "rms_hz": round(match.rms_hz, 3)}
        | {"frequency_hz": round(match.frequency_hz, 3), "above_horizon": match.above_horizon}
        | {"plausible": match.plausible, "file": origins.get(id(each.orbits[-1]))}
        for match, each in ranked
    ]
    formats = _FORMATS | ({"file": ""} if len(catalog.sources) > 1 else {})
    print_rows(rows if as_json else rows[:_ROWS_FOR_PEOPLE], as_json, formats)
    if not as_json and len(rows) > _ROWS_FOR_PEOPLE:
        print(f"and {len(rows) - _ROWS_FOR_PEOPLE} worse; --json lists all")
    if not ranked[0][0].plausible:
        cause = "the measurements may be of another satellite, or of more than one transmitter"
        options.warn([f"no candidate fits: {cause}"])
    options.warn([f"left out: {error}" for error in errors], most=3)
    options.warn_of(catalog)
    if plot:
        best = [
            (
                f"{each.target.norad or each.target.name}, {match.rms_hz:.0f} Hz",
                curves.residuals(match),
            )
            for match, each in ranked[:4]
        ]
        fix_plots.plot_candidates(plot, best)


def _rivals(forecast: "Forecast") -> list["Forecast"]:
    """Sets of one number and one epoch that differ are rivals, as observers' own fits often are."""
    import numpy as np

    from stationd.orbits.forecast import Forecast

    orbits = forecast.orbits
    if len(orbits) < 2 or len({(o.provenance.kind, o.provenance.epoch) for o in orbits}) > 1:
        return [forecast]
    if orbits[0].provenance.kind not in ("tle", "omm"):
        return [forecast]
    try:
        places = {o.positions_m(o.provenance.epoch, np.zeros(1)).tobytes(): o for o in orbits}
    except PredictionError:
        return [forecast]
    return [Forecast([orbit]) for orbit in places.values()]
