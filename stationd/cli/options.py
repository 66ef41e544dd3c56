"""Options that commands share, and the reading of their values. A bad value is a usage error."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stationd.cli.output import complain
from stationd.errors import StationError

if TYPE_CHECKING:
    from stationd.earth.instant import Instant
    from stationd.earth.site import Site
    from stationd.orbits.catalog import Catalog

_UNITS_S = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86_400}
_LONGEST_S = 100 * 365 * 86_400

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
def usage(flag: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint=flag) from None


def numbers(text: str, shape: str) -> list[float]:
    """Numbers between commas, as many as `shape` names."""
    try:
        values = [float(part) for part in text.replace("−", "-").split(",")]
    except ValueError:
        values = []
    if len(values) != shape.count(",") + 1 or not all(map(math.isfinite, values)):
        raise ValueError(f"{text!r} is not {shape}")
    return values


def in_range(value: float, low: float, high: float, flag: str) -> float:
    if not low <= value <= high:
        raise typer.BadParameter(f"{value:g} is outside {low:g} to {high:g}", param_hint=flag)
    return value


def read_time(text: str, flag: str) -> "Instant":
    from stationd.earth.instant import Instant
    from stationd.runtime.clock import SystemClock

    with usage(flag):
        return SystemClock().now().rounded(3) if text.lower() == "now" else Instant.parse(text)


def read_duration_s(text: str, flag: str) -> float:
    found = re.fullmatch(r"(\d+\.?\d*(?:e-?\d)?|\.\d+) ?([smhd]?)", text.strip().lower())
    if not found or not 0 < (seconds := float(found[1]) * _UNITS_S[found[2]]) < _LONGEST_S:
        raise typer.BadParameter(
            f"{text!r} is not a duration like 90s, 10m, 2h or 3d", param_hint=flag
        )
    return seconds


def read_log_level(text: str) -> str:
    if text.lower() not in ("debug", "info", "warning", "error"):
        raise typer.BadParameter("choose debug, info, warning or error", param_hint="--log-level")
    return text.lower()


def read_site(text: str, files: list[Path] | None, when: "Instant") -> "Site":
    import numpy as np

    from stationd.earth.site import Site
    from stationd.formats.sites import SiteList

    with usage("--site"):
        if text.lower().startswith("xyz:"):
            return Site.from_xyz(np.array(numbers(text[4:], "X,Y,Z")))
        if not text.isalnum():
            return Site(*numbers(text, "LAT,LON,HEIGHT"))
    if not files:
        raise StationError(f"station {text} needs a --sites file that lists it")
    return SiteList(files).site(text, when)


def read_max_age_s(text: str | None) -> float | None:
    return read_duration_s(text, "--max-tle-age") if text else None


def read_catalog(paths: list[Path], max_tle_age: str | None, model: str = "auto") -> "Catalog":
    from stationd.orbits.catalog import Catalog
    from stationd.orbits.models import MODELS

    if model.lower() not in MODELS:
        raise typer.BadParameter(f"choose one of {', '.join(MODELS)}", param_hint="--model")
    return Catalog(paths, read_max_age_s(max_tle_age), model.lower())


def warn_of(catalog: "Catalog | None", *times: "Instant") -> None:
    """Says what was wrong or doubtful, though the job could be done."""
    from stationd.earth.orientation import table_warnings

    warnings = [f"left out: {e.error}" for e in catalog.broken] + catalog.doubts if catalog else []
    warnings += dict.fromkeys(text for when in times for text in table_warnings(when))
    warn(warnings)


def warn(warnings: list[str], most: int = 10) -> None:
    for text in warnings[:most]:
        complain(f"warning: {text}")
    if len(warnings) > most:
        complain(f"warning: and {len(warnings) - most} more like these")
