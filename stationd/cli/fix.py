"""`stationd fix station`, `fix satellite` and `fix orbit`."""

from pathlib import Path
from typing import Annotated

import typer

from stationd.cli import options

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Find a station, a satellite or an orbit from recorded measurements.",
)

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="CRD, TDM, strf or IOD.")]
Predictions = Annotated[list[Path] | None, options.PREDICTIONS]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="A PNG, SVG or PDF.")]
Places = Annotated[
    list[str] | None,
    typer.Option(
        "--site", metavar="[CODE=]SITE", help="Where a station is that --sites lacks. Repeats."
    ),
]
OrbitError = Annotated[
    float | None,
    typer.Option(
        metavar="M",
        help="How far the orbit may stray along its track in a pass. [default: by its kind]",
    ),
]


def guard(outputs: dict[str, Path | None], *inputs: list[Path] | None) -> None:
    """Fails now, rather than after the work is done."""
    from stationd.cli import plots

    read = {path.resolve() for paths in inputs for path in paths or []}
    for flag, path in outputs.items():
        if path and path.resolve() in read:
            raise typer.BadParameter("that would overwrite an input", param_hint=flag)
    if plot := outputs["--plot"]:
        plots.require(plot)


@app.command()
def station(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="CRD, TDM or strf.")],
    predictions: Annotated[list[Path], options.PREDICTIONS],
    target: options.TargetName = None,
    stations: Annotated[
        list[str] | None,
        typer.Option("--station", metavar="CODE", help="Whose measurements. Repeats."),
    ] = None,
    near: Annotated[
        list[str] | None,
        typer.Option(metavar="SITE", help="A rough start, for each --station in turn."),
    ] = None,
    sites: options.Sites = None,
    hold_height: Annotated[
        bool, typer.Option("--hold-height", help="Keep the height that --near gives.")
    ] = False,
    orbit_error_m: OrbitError = None,
    passes: Annotated[
        bool, typer.Option("--passes", help="Also list each pass, and what became of it.")
    ] = False,
    plot: Plot = None,
    max_tle_age: options.MaxTleAge = None,
    model: options.Model = "auto",
    as_json: options.Json = False,
) -> None:
    """Find where a station stands, from its laser ranges or Doppler."""
    from stationd.cli.fix_station import StationJob

    guard({"--plot": plot}, files, predictions, sites)
    options.in_range(orbit_error_m or 0, 0, 1e6, "--orbit-error-m")
    catalog = options.read_catalog(predictions, max_tle_age, model)
    job = StationJob(catalog, target, stations or [], near or [], sites, hold_height, orbit_error_m)
    job.run(files, passes, plot, as_json)


@app.command()
def satellite(
    files: Files,
    sites: options.Sites = None,
    places: Places = None,
    predictions: Predictions = None,
    target: options.TargetName = None,
    step: Annotated[
        str, typer.Option(metavar="DURATION", help="The least time between rows.")
    ] = "1s",
    plot: Plot = None,
    max_tle_age: options.MaxTleAge = None,
    model: options.Model = "auto",
    as_json: options.Json = False,
) -> None:
    """Find where a satellite was, and how it moved.

    It takes ranges from three stations at once, Doppler from four, one station's ranges and
    angles, or optical sightings.
    """
    from stationd.cli.fix_inputs import Stations
    from stationd.cli.fix_satellite import run

    guard({"--plot": plot}, files, predictions, sites)
    step_s = options.read_duration_s(step, "--step")
    catalog = options.read_catalog(predictions, max_tle_age, model) if predictions else None
    run(files, Stations(places, sites), catalog, target, step_s, plot, as_json)


@app.command()
def orbit(
    files: Files,
    sites: options.Sites = None,
    places: Places = None,
    predictions: Predictions = None,
    target: options.TargetName = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the orbit: an OEM if it ends in .oem, or a TLE."),
    ] = None,
    orbit_error_m: OrbitError = None,
    plot: Plot = None,
    max_tle_age: options.MaxTleAge = None,
    model: options.Model = "auto",
    as_json: options.Json = False,
) -> None:
    """Improve the predictions from ranges, Doppler and angles, or find a first orbit."""
    from stationd.cli.fix_inputs import Stations
    from stationd.cli.fix_orbit import run

    guard({"--plot": plot, "--out": out}, files, predictions, sites)
    options.in_range(orbit_error_m or 0, 0, 1e6, "--orbit-error-m")
    catalog = options.read_catalog(predictions, max_tle_age, model) if predictions else None
    run(files, Stations(places, sites), catalog, target, orbit_error_m, out, plot, as_json)
