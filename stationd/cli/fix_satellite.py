"""The work of `stationd fix satellite`."""

from pathlib import Path

from stationd.cli import fix_plots, options
from stationd.cli.fix_inputs import STATE_FORMATS, Stations, by_target, read_arcs
from stationd.cli.output import print_rows
from stationd.errors import FixError, PredictionError, StationError
from stationd.fixes.arcs import overlapping
from stationd.fixes.rows import state_fields
from stationd.fixes.satellite.fix import SatelliteFix, fix_satellite, simultaneous, too_few
from stationd.orbits.catalog import Catalog
from stationd.ranging.targets import to_centre_of_mass
from stationd.store.measurements import Measurements

_COMPUTED = "the file's angles were predicted, not measured, so only the range is its own"


def run(
    files: list[Path],
    stations: Stations,
    catalog: Catalog | None,
    wanted: str | None,
    step_s: float,
    plot: Path | None,
    as_json: bool,
) -> None:
    measurements = Measurements(stations.site, computed_angles=True)
    everything = read_arcs(measurements, files)
    sites = stations.of(everything)
    everything = [arc for arc in everything if arc.station in sites]
    fixes: list[tuple[str, SatelliteFix]] = []
    errors: list[StationError] = []
    for target, forecast, arcs in by_target(everything, catalog, wanted):
        for members in overlapping(arcs):
            for part, times in simultaneous([arcs[at] for at in members], step_s):
                try:
                    orbit = forecast.for_pass(times[0], times[-1]) if forecast else None
                    part = [to_centre_of_mass(arc, orbit) for arc in part]
                    fixes.append((target.name, fix_satellite(part, sites, times, orbit)))
                except (FixError, PredictionError) as error:
                    errors.append(StationError(f"{target.name} at {times[0]}: {error}"))
    if not fixes:
        raise errors[0] if errors else too_few(everything)
    rows = [
        {"kind": "fix/satellite", "target": name}
        | state_fields(state)
        | {"method": fix.method, "stations": fix.stations}
        | {"dilution": fix.dilution and round(fix.dilution, 4)}
        for name, fix in fixes
        for state in fix.states
    ]
    rows.sort(key=lambda row: str(row["time"]))
    print_rows(rows, as_json, STATE_FORMATS | {"method": ""})
    notes = [fix.note for _, fix in fixes if fix.note]
    if measurements.took_computed and any(fix.method == "range and angles" for _, fix in fixes):
        notes.append(_COMPUTED)
    options.warn(list(dict.fromkeys(notes)))
    options.warn([f"left out: {error}" for error in errors])
    options.warn_of(catalog)
    if plot:
        tracks = [[state.xyz_m for state in fix.states] for _, fix in fixes]
        residuals = [each for _, fix in fixes for each in fix.residuals]
        fix_plots.plot_track(plot, fixes[0][0], residuals, tracks, sites)
