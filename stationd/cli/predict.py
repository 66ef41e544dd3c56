"""`stationd passes` and `stationd ephemeris`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stationd.cli import options
from stationd.cli.output import complain, print_csv, print_rows
from stationd.errors import PredictionError

if TYPE_CHECKING:
    from stationd.earth.instant import Instant
    from stationd.earth.site import Site as Place
    from stationd.orbits.forecast import Forecast
    from stationd.pointing.lighting import Lighting
    from stationd.pointing.mask import HorizonMask
    from stationd.pointing.passes import Pass

_DAY_S = 86_400
_LONGEST_WINDOW_S = 400 * _DAY_S
_MOST_ROWS = 1_000_000

Predictions = Annotated[list[Path], options.PREDICTIONS]
Site = Annotated[str, options.SITE]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]

_PASS_KEYS = (
    *("target", "norad", "rise", "culmination", "set", "max_el_deg", "rise_az_deg", "set_az_deg"),
    *("light", "twilight", "sun_el_deg", "visible"),
    *("shadow_entry", "shadow_exit", "visible_from", "visible_to"),
)
_PASS_FORMATS = {key: ".1f" * key.endswith("_deg") for key in _PASS_KEYS[:10] if key != "norad"}
_VISIBLE_FORMATS = {"visible_from": "", "visible_to": ""}


def passes(
    predictions: Predictions,
    site: Site,
    target: options.TargetName = None,
    start: Annotated[str, typer.Option("--from", metavar="TIME")] = "now",
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="[default: a day after --from]")
    ] = None,
    min_el: Annotated[float, typer.Option(metavar="DEG", help="Geometric elevation.")] = 0.0,
    mask: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The skyline: an azimuth and an elevation on each line."),
    ] = None,
    visible: Annotated[
        bool,
        typer.Option("--visible", help="Only passes that are sunlit while the Sun is below -6°."),
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the sky, as PNG, SVG or PDF.")
    ] = None,
    sites: options.Sites = None,
    model: options.Model = "auto",
    max_tle_age: options.MaxTleAge = None,
    as_json: options.Json = False,
    as_csv: Csv = False,
) -> None:
    """List passes, of one target or of all."""
    from stationd.pointing.mask import HorizonMask, read_mask

    _require_one_format(as_json, as_csv)
    first = options.read_time(start, "--from")
    last = options.read_time(end, "--to") if end else first.plus(_DAY_S)
    if not 0 < last.since(first) <= _LONGEST_WINDOW_S:
        raise typer.BadParameter("it must be after --from, by 400 days at most", param_hint="--to")
    options.in_range(min_el, -90, 90, "--min-el")
    if plot:
        from stationd.cli import plots

        plots.require(plot)
    place = options.read_site(site, sites, first)
    skyline = read_mask(mask, min_el) if mask else HorizonMask((), min_el)
    catalog = options.read_catalog(predictions, max_tle_age, model)
    forecasts = [catalog.find(target)] if target else catalog.forecasts
    found, notes = _find(forecasts, place, (first, last), end is None, skyline)
    found = [each for each in found if each[2].visible or not visible]
    if plot:
        from stationd.cli.sky_plot import plot_sky

        plot_sky(plot, found, place, skyline)
    options.warn_of(catalog, first, last)
    options.warn(notes)
    rows = (_pass_row(*each, 3 if as_json or as_csv else 0) for each in found)
    if as_csv:
        print_csv(rows, _PASS_KEYS)
    else:
        print_rows(rows, as_json, _PASS_FORMATS | (_VISIBLE_FORMATS if visible else {}))
    if not found and not as_json:
        kind, over = "visible " * visible, " and clears the mask" * bool(mask)
        complain(f"no {kind}pass reaches {min_el:g}°{over} between {first} and {last}")


def _require_one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise typer.BadParameter("give either --json or --csv")


def _find(
    forecasts: list["Forecast"],
    site: "Place",
    window: tuple["Instant", "Instant"],
    open_ended: bool,
    mask: "HorizonMask",
) -> tuple[list[tuple["Forecast", "Pass", "Lighting"]], list[str]]:
    """The passes in order of rising, and what to warn of. Raises only if every target fails."""
    from stationd.pointing.lighting import light_passes
    from stationd.pointing.passes import find_all_passes

    (first, last), failures, notes = window, [], []
    by_end: dict[Instant, list[Forecast]] = {}
    for forecast in forecasts:
        until = last
        if open_ended:  # nobody asked for the whole day
            until = next((min(b, last) for a, b in forecast.spans() if a <= first < b), last)
        try:
            forecast.require(first, until)
        except PredictionError as error:
            failures.append(error)
            continue
        by_end.setdefault(until, []).append(forecast)
        if until < last:
            notes.append(f"the predictions for {forecast.target.name} end at {until}")
    found = []
    for until, group in by_end.items():
        results = find_all_passes(group, site, first, until, mask.floor_deg, mask)
        failures += [each for each in results if isinstance(each, PredictionError)]
        lists = [each if isinstance(each, list) else [] for each in results]
        for forecast, mine, lit in zip(group, lists, light_passes(group, lists, site), strict=True):
            found += [(forecast, *each) for each in zip(mine, lit, strict=True)]
    if len(failures) == len(forecasts):
        raise failures[0]
    found.sort(key=lambda each: each[1].rise.ps)
    return found, [f"left out: {error}" for error in failures] + notes


def _pass_row(
    forecast: "Forecast", this: "Pass", lighting: "Lighting", decimals: int
) -> dict[str, Any]:
    who, seen = forecast.target, lighting.visible
    times = this.rise, this.culmination, this.set
    angles_deg = round(this.max_el_deg, 5), round(this.rise_az_deg, 4), round(this.set_az_deg, 4)
    changes = (
        next((each.start for each in lighting.shadows if each.start > this.rise), None),
        next((each.end for each in lighting.shadows if each.end < this.set), None),
        seen[0].start if seen else None,
        seen[-1].end if seen else None,
    )
    cells = (
        *(who.name, who.norad, *(each.iso(decimals) for each in times), *angles_deg),
        *(lighting.light, lighting.twilight, round(lighting.sun_el_deg, 2), bool(seen)),
        *(each and each.iso(decimals) for each in changes),
    )
    return dict(zip(_PASS_KEYS, cells, strict=True))


_EPHEMERIS_FORMATS = {
    "time": "",
    "az_deg": ".5f",
    "el_deg": ".5f",
    "range_m": ".3f",
    "range_rate_m_s": ".3f",
    "flight_s": ".12f",
    "lat_deg": ".4f",
    "lon_deg": ".4f",
    "height_m": ".0f",
    "troposphere_m": ".4f",
    "refraction_deg": ".5f",
    "doppler_hz": ".1f",
}


def ephemeris(
    predictions: Predictions,
    site: Site,
    target: options.TargetName = None,
    at: Annotated[list[str] | None, typer.Option(metavar="TIME", help="Repeats.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME")] = None,
    step: Annotated[str, typer.Option(metavar="DURATION")] = "60s",
    weather: Annotated[
        str | None,
        typer.Option(metavar="HPA,KELVIN,PERCENT", help="Adds the delay and the refraction."),
    ] = None,
    wavelength_nm: Annotated[float, typer.Option(metavar="NM")] = 532.0,
    frequency_hz: Annotated[
        float | None, typer.Option(metavar="HZ", help="Adds the Doppler shift of this downlink.")
    ] = None,
    sites: options.Sites = None,
    model: options.Model = "auto",
    max_tle_age: options.MaxTleAge = None,
    as_json: options.Json = False,
    as_csv: Csv = False,
) -> None:
    """Print a pointing table, for --at or for --from and --to."""
    from stationd.doppler.curve import doppler_shift_hz
    from stationd.earth.atmosphere import Atmosphere, Weather
    from stationd.earth.instant import Instant
    from stationd.pointing.ephemeris import ephemeris_columns

    _require_one_format(as_json, as_csv)
    if at and not (start or end):
        times = [options.read_time(each, "--at") for each in at]
    elif start and end and not at:
        first, last = options.read_time(start, "--from"), options.read_time(end, "--to")
        step_ps = max(round(options.read_duration_s(step, "--step") * 1e9), 1) * 1000
        if not 0 <= (last.ps - first.ps) // step_ps < _MOST_ROWS:
            cause = f"it must not be before --from, nor {_MOST_ROWS:,} steps after it"
            raise typer.BadParameter(cause, param_hint="--to")
        times = [Instant(ps) for ps in range(first.ps, last.ps + 1, step_ps)]
    else:
        raise typer.BadParameter("give either --at, or both --from and --to")
    place, air = options.read_site(site, sites, times[0]), None
    options.in_range(wavelength_nm, 300, 1700, "--wavelength-nm")
    options.in_range(1 if frequency_hz is None else frequency_hz, 1, 1e15, "--frequency-hz")
    if weather:
        with options.usage("--weather"):
            values = Weather(*options.numbers(weather, "HPA,KELVIN,PERCENT"))
        air = Atmosphere(place, values, wavelength_nm)
    catalog = options.read_catalog(predictions, max_tle_age, model)
    columns = ephemeris_columns(catalog.find(target), place, times, air)
    if frequency_hz:
        columns["doppler_hz"] = doppler_shift_hz(frequency_hz, columns["range_rate_m_s"])
    options.warn_of(catalog, min(times), max(times))
    if as_csv:
        columns |= zip(("x_m", "y_m", "z_m"), columns.pop("xyz_m").T, strict=True)
    cells = zip(
        (each.iso() for each in times), *(c.tolist() for c in columns.values()), strict=True
    )
    rows = (dict(zip(["time", *columns], row, strict=True)) for row in cells)
    if as_csv:
        print_csv(rows, ["time", *columns])
    else:
        print_rows(rows, as_json, _EPHEMERIS_FORMATS)
