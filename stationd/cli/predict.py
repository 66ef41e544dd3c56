"""`stationd passes` and `stationd ephemeris`."""

from pathlib import Path
from typing import Annotated

import typer

from stationd.cli import options
from stationd.cli.output import complain, print_csv, print_rows

Predictions = Annotated[list[Path], options.PREDICTIONS]
Site = Annotated[str, options.SITE]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]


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
    from stationd.analysis.passes import passes

    _require_one_format(as_json, as_csv)
    found = passes(
        predictions,
        site,
        target=target,
        start=start,
        end=end or None,
        min_el_deg=min_el,
        mask=mask,
        visible=visible,
        plot=plot,
        sites=sites,
        model=model,
        max_tle_age=max_tle_age,
    )
    rows = (each.to_dict(3 if as_json or as_csv else 0) for each in found)
    if as_csv:
        print_csv(rows, found.columns)
    else:
        extra = {"visible_from": "", "visible_to": ""} if visible else {}
        print_rows(rows, as_json, found.formats | extra)
    if not found and not as_json:
        kind, over = "visible " if visible else "", " and clears the mask" if mask else ""
        complain(f"no {kind}pass reaches {min_el:g}°{over} between {found.start} and {found.end}")


def _require_one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise typer.BadParameter("give either --json or --csv")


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
    from stationd.analysis.ephemeris import ephemeris

    _require_one_format(as_json, as_csv)
    table = ephemeris(
        predictions,
        site,
        target=target,
        at=at,
        start=start,
        end=end,
        step=step,
        weather=weather,
        wavelength_nm=wavelength_nm,
        frequency_hz=frequency_hz,
        sites=sites,
        model=model,
        max_tle_age=max_tle_age,
    )
    if as_csv:
        axes = "x_m", "y_m", "z_m"
        rows = (row | dict(zip(axes, row["xyz_m"], strict=True)) for row in table.iter_dicts())
        print_csv(rows, [*(key for key in table.columns if key != "xyz_m"), *axes])
    else:
        print_rows(table.iter_dicts(), as_json, table.formats)
