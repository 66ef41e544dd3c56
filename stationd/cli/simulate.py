"""`stationd sim`."""

from pathlib import Path
from typing import Annotated

import typer

from stationd.cli import options


def _number(text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar="N", help=text)
    return option


def sim(
    path: Annotated[Path | None, typer.Argument(metavar="[CONFIG]")] = None,
    predictions: Annotated[list[Path] | None, options.PREDICTIONS] = None,
    target: options.TargetName = None,
    site: Annotated[str | None, options.SITE] = None,
    sites: options.Sites = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="[default: just before the first good pass]")
    ] = None,
    duration: Annotated[
        str | None, typer.Option("--duration", metavar="DURATION", help="[default: one pass]")
    ] = None,
    speed: Annotated[
        str | None,
        typer.Option(metavar="1|N|max", help="1 is real time, on pseudo-terminals. [default: max]"),
    ] = None,
    seed: Annotated[int | None, _number("One seed gives one result. [default: 0]")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The data folder. [default: stationd-sim]")
    ] = None,
    pub: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="The ZeroMQ endpoint to bind.")
    ] = None,
    mqtt: Annotated[
        str | None, typer.Option(metavar="URL", help="A broker, in place of the embedded one.")
    ] = None,
    time_bias_ms: Annotated[float | None, _number("How late the target is. [default: 0]")] = None,
    range_bias_m: Annotated[float | None, _number("How much farther it is. [default: 0]")] = None,
    fire_hz: Annotated[float | None, _number("Shots a second. [default: 100]")] = None,
    divergence_urad: Annotated[
        float | None, _number("The beam's full angle. [default: 200]")
    ] = None,
    jitter_ps: Annotated[float | None, _number("The scatter of returns. [default: 50]")] = None,
    return_rate: Annotated[
        float | None, _number("The share of shots that return. [default: 0.1]")
    ] = None,
    noise_hz: Annotated[
        float | None, _number("Background counts a second. [default: 50000]")
    ] = None,
    replay: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Play a full-rate CRD pass through the timer."),
    ] = None,
    faults: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A scenario of faults to inject.")
    ] = None,
    web: Annotated[
        bool, typer.Option("--web", help="Also serve the live page. The speed then defaults to 1.")
    ] = False,
    max_tle_age: options.MaxTleAge = None,
    log_level: options.LogLevel = "info",
    as_json: options.Json = False,
) -> None:
    """Run the daemon against simulated instruments.

    Without a config, the station both ranges and counts Doppler on every pass.
    """
    from stationd.cli import sim_launch
    from stationd.simulation import setup as sim_setup

    speed = speed or ("1" if web else "max")
    with options.usage("--speed"):
        pace = None if speed.lower() == "max" else options.numbers(speed, "a number or max")[0]
    options.in_range(1 if pace is None else pace, 0.001, 1e6, "--speed")
    if replay and not path and not (predictions and (site or sites)):
        raise typer.BadParameter(
            "it needs --predictions, and --site or --sites", param_hint="--replay"
        )
    level = options.read_log_level(log_level)
    wishes = sim_setup.SimOptions(
        config=path,
        predictions=predictions,
        target=target,
        site=site,
        sites=sites,
        start=options.read_time(start, "--start") if start else None,
        out=out,
        pub=pub,
        mqtt=mqtt,
        fire_hz=fire_hz,
        replay=replay,
        faults=faults,
        max_tle_age_s=options.read_max_age_s(max_tle_age),
        sky={
            "duration_s": options.read_duration_s(duration, "--duration") if duration else None,
            "seed": seed,
            "time_bias_ms": time_bias_ms,
            "range_bias_m": range_bias_m,
            "divergence_urad": divergence_urad,
            "jitter_ps": jitter_ps,
            "return_rate": return_rate,
            "noise_hz": noise_hz,
        },
    )
    sim_launch.launch(sim_setup.prepare(wishes), pace, level, as_json, web)
