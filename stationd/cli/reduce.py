"""`stationd reduce`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from stationd.cli import options


class Filter(StrEnum):
    KEEP = "keep"
    REDO = "redo"


def reduce(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Full-rate CRD.")],
    predictions: Annotated[list[Path] | None, options.PREDICTIONS] = None,
    site: Annotated[str | None, options.SITE] = None,
    sites: options.Sites = None,
    target: options.TargetName = None,
    station: Annotated[
        str | None, typer.Option(metavar="CODE", help="Only this station's passes.")
    ] = None,
    bin_length: Annotated[
        str | None, typer.Option("--bin", metavar="SECONDS", help="[default: the ILRS value]")
    ] = None,
    flags: Annotated[
        Filter,
        typer.Option("--filter", help="Keep the file's signal flags, or find the signal afresh."),
    ] = Filter.KEEP,
    min_returns: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="For a normal point. [default: 3; 6 by day]"),
    ] = None,
    clip_sigmas: Annotated[
        float | None, typer.Option(metavar="N", help="[default: 2.5; 3 for an MCP detector]")
    ] = None,
    false_alarm_rate: Annotated[
        float,
        typer.Option(metavar="P", help="The chance that a pass of noise is taken for signal."),
    ] = 1e-5,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write CRD normal points.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="A PNG, SVG or PDF.")] = None,
    max_tle_age: options.MaxTleAge = None,
    as_json: options.Json = False,
) -> None:
    """Form normal points from full-rate ranges.

    Without predictions, the trend is fitted to the ranges alone.
    """
    from stationd.cli.reduce_job import ReduceJob
    from stationd.ranging.rules import RangingRules

    if predictions and not (site or sites):
        raise typer.BadParameter("it needs --site or --sites", param_hint="--predictions")
    bin_s = options.read_duration_s(bin_length, "--bin") if bin_length else 0
    options.in_range(bin_s or 1, 0.001, 86_400, "--bin")
    options.in_range(2 if clip_sigmas is None else clip_sigmas, 2, 100, "--clip-sigmas")
    options.in_range(false_alarm_rate, 1e-300, 0.5, "--false-alarm-rate")
    for flag, path in ("--out", out), ("--plot", plot):
        if path and path.resolve() in (each.resolve() for each in [*files, *(predictions or [])]):
            raise typer.BadParameter("that would overwrite an input", param_hint=flag)
    job = ReduceJob(
        rules=RangingRules(bin_s, min_returns, clip_sigmas or 0, false_alarm_rate),
        keep=flags is Filter.KEEP,
        catalog=options.read_catalog(predictions, max_tle_age) if predictions else None,
        site=site,
        sites=sites,
        target=target,
        station=station,
    )
    options.warn_of(job.catalog)
    job.run(files, out, plot, as_json)
