"""`stationd passes` and `stationd ephemeris`."""

from pathlib import Path
from typing import Annotated

import typer

from stationd.cli import options
from stationd.cli.output import complain, print_rows
from stationd.errors import PredictionError

_DAY_S = 86_400
_LONGEST_WINDOW_S = 400 * _DAY_S
_MOST_ROWS = 1_000_000

Predictions = Annotated[list[Path], options.PREDICTIONS]
Site = Annotated[str, options.SITE]


def passes(
    predictions: Predictions,
    site: Site,
    target: options.TargetName = None,
    start: Annotated[str, typer.Option("--from", metavar="TIME")] = "now",
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="[default: a day after --from]")
    ] = None,
    min_el: Annotated[float, typer.Option(metavar="DEG", help="Geometric elevation.")] = 0.0,
    sites: options.Sites = None,
    max_tle_age: options.MaxTleAge = None,
    as_json: options.Json = False,
) -> None:
    """List passes, of one target or of all."""
    from stationd.pointing.passes import find_passes

    first = options.read_time(start, "--from")
    last = options.read_time(end, "--to") if end else first.plus(_DAY_S)
    if not 0 < last.since(first) <= _LONGEST_WINDOW_S:
        raise typer.BadParameter("it must be after --from, by 400 days at most", param_hint="--to")
    options.in_range(min_el, -90, 90, "--min-el")
    place = options.read_site(site, sites, first)
    catalog = options.read_catalog(predictions, max_tle_age)
    forecasts = [catalog.find(target)] if target else catalog.forecasts
    found, failures, notes = [], [], []
    for forecast in forecasts:
        try:
            until = last
            if end is None:  # nobody asked for the whole day
                until = next((min(b, last) for a, b in forecast.spans() if a <= first < b), last)
            forecast.require(first, until)
            each_pass = find_passes(forecast, place, first, until, min_el)
            found += [(each, forecast.target) for each in each_pass]
            if until < last:
                notes.append(f"the predictions for {forecast.target.name} end at {until}")
        except PredictionError as error:
            failures.append(error)
    if len(failures) == len(forecasts):
        raise failures[0]
    options.warn_of(catalog, first, last)
    options.warn([f"left out: {error}" for error in failures] + notes)
    decimals = 3 if as_json else 0
    rows = (
        {
            "target": who.name,
            "norad": who.norad,
            "rise": each.rise.iso(decimals),
            "culmination": each.culmination.iso(decimals),
            "set": each.set.iso(decimals),
            "max_el_deg": round(each.max_el_deg, 5),
            "rise_az_deg": round(each.rise_az_deg, 4),
            "set_az_deg": round(each.set_az_deg, 4),
        }
        for each, who in sorted(found, key=lambda pair: pair[0].rise)
    )
    formats = dict.fromkeys(("target", "rise", "culmination", "set"), "")
    print_rows(
        rows, as_json, formats | dict.fromkeys(("max_el_deg", "rise_az_deg", "set_az_deg"), ".1f")
    )
    if not found and not as_json:
        complain(f"no pass reaches {min_el:g}° between {first} and {last}")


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
    max_tle_age: options.MaxTleAge = None,
    as_json: options.Json = False,
) -> None:
    """Print a pointing table, for --at or for --from and --to."""
    from stationd.doppler.curve import doppler_shift_hz
    from stationd.earth.atmosphere import Atmosphere, Weather
    from stationd.earth.instant import Instant
    from stationd.pointing.ephemeris import ephemeris_columns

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
    catalog = options.read_catalog(predictions, max_tle_age)
    columns = ephemeris_columns(catalog.find(target), place, times, air)
    if frequency_hz:
        columns["doppler_hz"] = doppler_shift_hz(frequency_hz, columns["range_rate_m_s"])
    options.warn_of(catalog, min(times), max(times))
    cells = zip(
        (each.iso() for each in times), *(c.tolist() for c in columns.values()), strict=True
    )
    rows = (dict(zip(["time", *columns], row, strict=True)) for row in cells)
    print_rows(rows, as_json, _EPHEMERIS_FORMATS)
