"""The work of `stationd fix orbit`."""

from pathlib import Path

import numpy as np

from stationd.cli import fix_plots, options
from stationd.cli.fix_inputs import STATE_FORMATS, Stations, by_target, read_arcs
from stationd.cli.output import print_rows
from stationd.earth.units import S_PER_DAY
from stationd.errors import PredictionError, StationError
from stationd.fixes.arcs import Arc
from stationd.fixes.fitting import ELEMENTS_ERROR_M
from stationd.fixes.geometry import Motion
from stationd.fixes.orbit.elements import matching
from stationd.fixes.orbit.fix import OrbitFix, fix_orbit
from stationd.fixes.rows import orbit_fields
from stationd.formats.predictions.oem import write_oem
from stationd.formats.predictions.tle_writer import tle_lines
from stationd.formats.target import Target
from stationd.formats.text import write_lines
from stationd.orbits.catalog import Catalog
from stationd.orbits.forecast import Forecast
from stationd.ranging.targets import to_centre_of_mass
from stationd.runtime.clock import SystemClock
from stationd.store.measurements import Measurements

_OEM_AHEAD_S = 5 * S_PER_DAY
_OEM_STEP_S = 60.0
_FORMATS = STATE_FORMATS | {"passes": ".0f", "used": ".0f", "rejected": ".0f"}
_FORMATS |= {"rms_m": ".3f", "rms_hz": ".2f", "rms_arcsec": ".1f", "time_bias_ms": ".3f"}


def run(
    files: list[Path],
    stations: Stations,
    catalog: Catalog | None,
    wanted: str | None,
    along_m: float | None,
    out: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    groups = by_target(read_arcs(Measurements(stations.site), files), catalog, wanted)
    if len(groups) > 1:
        names = ", ".join(target.name for target, _, _ in groups)
        raise StationError(f"the measurements are of several satellites, so give --target: {names}")
    target, forecast, arcs = groups[0]
    sites = stations.of(arcs)
    arcs = _covered([arc for arc in arcs if arc.station in sites], forecast)
    error_m = None if along_m is None else ELEMENTS_ERROR_M / ELEMENTS_ERROR_M[0] * along_m
    fix = fix_orbit(arcs, sites, forecast, error_m)
    span = fix.state.time.plus(-S_PER_DAY), fix.state.time.plus(S_PER_DAY)
    if fix.orbit.table and forecast:
        first, last = next(each for each in forecast.spans() if each[1] >= fix.state.time)
        span = max(span[0], first), min(span[1], last)
    lines = tle_lines(target, matching(fix.orbit, fix.state.time, *span).classical())
    row = {"kind": "fix/orbit", "target": target.name} | orbit_fields(fix) | {"tle": lines[1:]}
    print_rows([row], as_json, {k: spec for k, spec in _FORMATS.items() if row[k] is not None})
    if not as_json:
        print("", *lines[1:], sep="\n")
    options.warn(fix.notes)
    options.warn_of(catalog, fix.state.time)
    if out and out.suffix.lower() == ".oem":
        _write_oem(out, target, fix, forecast)
    elif out:
        write_lines(out, lines)
    if plot:
        tracks = [
            fix.orbit.positions_m(e.arc.base, e.arc.thinned(50).times_s) for e in fix.residuals
        ]
        fix_plots.plot_track(plot, target.name, fix.residuals, tracks, sites)


def _covered(arcs: list[Arc], forecast: Forecast | None) -> list[Arc]:
    kept, errors = [], []
    for arc in arcs:
        try:
            orbit = None
            if forecast:
                forecast.require(arc.start, arc.end)
                orbit = forecast.for_pass(arc.start, arc.end)
            kept.append(to_centre_of_mass(arc, orbit))
        except PredictionError as error:
            errors.append(error)
    if not kept:
        raise errors[0]
    options.warn([f"left out: {error}" for error in errors], most=3)
    return kept


def _write_oem(path: Path, target: Target, fix: OrbitFix, forecast: Forecast | None) -> None:
    """From the first measurement to some days after the last, or to a corrected table's end."""
    start, end = fix.first.plus(-3600).rounded(), fix.state.time.plus(_OEM_AHEAD_S)
    if fix.orbit.table and forecast:
        first, last = next(each for each in forecast.spans() if each[1] >= fix.state.time)
        start, end = max(start, first.plus(0.5).rounded()), min(end, last)
    times_s = np.arange(0, end.since(start), _OEM_STEP_S)
    motion = Motion.of(fix.orbit, start, times_s)
    flying = np.logical_and.accumulate(np.isfinite(motion.velocity_m_s).all(axis=1))
    states = times_s[flying], motion.xyz_m[flying], motion.velocity_m_s[flying]
    write_oem(path, target, start, *states, SystemClock().now())
