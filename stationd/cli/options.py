"""Options that commands share, and the reading of their values. A bad value is a usage error."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stationd.analysis import arguments, calls
from stationd.cli.output import complain

if TYPE_CHECKING:
    from stationd.earth.instant import Instant
    from stationd.orbits.catalog import Catalog

PREDICTIONS = typer.Option(
    "--predictions",
    metavar="FILE",
    help="CPF, TLE, SP3, RINEX navigation, OMM, OEM or a state vector, or a folder. Repeats.",
)
SITE = typer.Option(
    "--site", metavar="SITE", help="LAT,LON,HEIGHT, xyz:X,Y,Z, or a station code in --sites."
)
Sites = Annotated[
    list[Path] | None,
    typer.Option("--sites", metavar="FILE", help="SINEX, or strf's sites.txt. Repeats."),
]
TargetName = Annotated[
    str | None,
    typer.Option("--target", metavar="NAME", help="A name, or a NORAD, COSPAR, ILRS or GNSS id."),
]
MaxTleAge = Annotated[
    str | None,
    typer.Option(
        metavar="DURATION",
        help="How far from its epoch a TLE, OMM or state vector is used. "
        "[default: 30d; 90d for high orbits; 32d for a state]",
    ),
]
Model = Annotated[
    str,
    typer.Option(
        "--model",
        metavar="NAME",
        help="auto, euler, mean or numerical: propagates a state vector or broadcast message.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON Lines.")]
LogLevel = Annotated[str, typer.Option(metavar="LEVEL", help="debug, info, warning or error.")]


@contextmanager
def as_command() -> Iterator[None]:
    """Prints the analysis's warnings, and reports a bad argument as wrong usage."""
    try:
        with calls.calling(lambda text: complain(f"warning: {text}"), from_command=True):
            yield
    except calls.ArgumentError as error:
        raise typer.BadParameter(error.cause, param_hint=error.flag) from None


@contextmanager
def usage(flag: str) -> Iterator[None]:
    """Reports a ValueError as wrong usage of this flag."""
    with as_command(), arguments.blaming(flag):
        yield


in_range = as_command()(arguments.in_range)
read_time = as_command()(arguments.time)
read_duration_s = as_command()(arguments.duration_s)
read_log_level = as_command()(arguments.log_level)
warn = as_command()(calls.warn)


def read_max_age_s(text: str | None) -> float | None:
    return read_duration_s(text, "--max-tle-age") if text else None


@as_command()
def read_catalog(paths: list[Path], max_tle_age: str | None, model: str = "auto") -> "Catalog":
    from stationd.analysis import predictions

    return predictions.read_catalog(paths, max_tle_age, model)


@as_command()
def warn_of(catalog: "Catalog | None", *times: "Instant") -> None:
    from stationd.analysis import predictions

    predictions.warn_of(catalog, *times)
