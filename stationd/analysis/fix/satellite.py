"""Where a satellite was, from measurements alone."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, ClassVar

from stationd.analysis import arguments
from stationd.analysis.arguments import Duration, File, Files
from stationd.analysis.calls import public, warn, write_last
from stationd.analysis.fix.inputs import (
    STATE_FORMATS,
    Places,
    State,
    Stations,
    by_target,
    read_arcs,
)
from stationd.analysis.predictions import Predicted, listed, paths_of, read_catalog, warn_of
from stationd.analysis.results import PlottedTable
from stationd.earth.site import Site
from stationd.errors import FixError, PredictionError, StationError
from stationd.fixes.arcs import overlapping
from stationd.fixes.rows import state_fields
from stationd.fixes.satellite import fix as solver
from stationd.ranging.targets import to_centre_of_mass
from stationd.store.measurements import Measurements

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COMPUTED = "the file's angles were predicted, not measured, so only the range is its own"


class SatelliteFix(State):
    """A satellite's state at one time, and the method and stations that gave it."""

    method: str
    stations: list[str]
    dilution: float | None


class SatelliteFixes(PlottedTable[SatelliteFix]):
    """States in order of time. The plot shows the residuals and the ground track."""

    _row_type = SatelliteFix
    formats: ClassVar = STATE_FORMATS | {"method": ""}

    def __init__(self, rows: Iterable[SatelliteFix], sites: dict[str, Site]) -> None:
        super().__init__(rows)
        self._sites = sites

    def _draw(self) -> "Figure":
        from stationd.plots.fixes import plot_track

        residuals = [each for fix in self._sources() for each in fix.residuals]
        return plot_track(self[0].target, residuals, [self["xyz_m"]], self._sites)


@public
def fix_satellite(
    files: Files,
    predictions: Predicted | None = None,
    *,
    site: Places | None = None,
    sites: Files | None = None,
    target: str | int | None = None,
    step: Duration = "1s",
    plot: File | None = None,
    model: str = "auto",
    max_tle_age: Duration | None = None,
) -> SatelliteFixes:
    """Finds where a satellite was and how it moved, as `stationd fix satellite` does.

    The files hold ranges from three stations at once, Doppler from four, one station's ranges and
    angles, or optical sightings. `site` places the stations that `sites` lacks: one site, or a
    dict of sites by station code. `step` is the least time between rows.
    """
    files, predictions = arguments.paths(files, "--files", required=True), listed(predictions)
    sites = arguments.paths(sites, "--sites")
    inputs = [*files, *paths_of(predictions), *sites]
    plot, step_s = arguments.plot_file(plot, inputs), arguments.duration_s(step, "--step")
    catalog = read_catalog(predictions, max_tle_age, model) if predictions else None
    stations, wanted = Stations(site, sites), arguments.name(target, "--target")
    measurements = Measurements(stations.site, computed_angles=True)
    everything = read_arcs(measurements, files)
    places = stations.of(everything)
    everything = [arc for arc in everything if arc.station in places]
    fixes: list[tuple[str, solver.SatelliteFix]] = []
    errors: list[StationError] = []
    for found, forecast, arcs in by_target(everything, catalog, wanted):
        for members in overlapping(arcs):
            for part, times in solver.simultaneous([arcs[at] for at in members], step_s):
                try:
                    orbit = forecast.for_pass(times[0], times[-1]) if forecast else None
                    part = [to_centre_of_mass(arc, orbit) for arc in part]
                    fixes.append((found.name, solver.fix_satellite(part, places, times, orbit)))
                except (FixError, PredictionError) as error:
                    errors.append(StationError(f"{found.name} at {times[0]}: {error}"))
    if not fixes:
        raise errors[0] if errors else solver.too_few(everything)
    rows = [
        SatelliteFix.from_json(
            {"kind": "fix/satellite", "target": name}
            | state_fields(state)
            | {"method": fix.method, "stations": fix.stations}
            | {"dilution": fix.dilution and round(fix.dilution, 4)},
            fix,
        )
        for name, fix in fixes
        for state in fix.states
    ]
    result = SatelliteFixes(sorted(rows, key=lambda row: row.time), places)
    notes = [fix.note for _, fix in fixes if fix.note]
    if measurements.took_computed and any(fix.method == "range and angles" for _, fix in fixes):
        notes.append(_COMPUTED)
    warn(list(dict.fromkeys(notes)))
    warn([f"left out: {error}" for error in errors])
    warn_of(catalog)
    if plot:
        write_last(partial(result.plot, plot))
    return result
