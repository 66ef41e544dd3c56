"""Sightings for the mount model, as CSV: a known direction, and what the encoders read."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from stationd.earth.atmosphere import Weather
from stationd.earth.instant import Instant
from stationd.errors import FileError
from stationd.formats.table import split_cells, uncommented
from stationd.formats.text import blaming, finite, one_word, read_lines, write_lines

VERSION = 1

_AXES = "encoder_az_deg", "encoder_el_deg", "cradle_az_deg", "cradle_el_deg"
_WEATHER = "pressure_hpa", "temperature_k", "humidity_percent"
_RANGES = {
    "ra_deg": (0, 360),
    "ra_h": (0, 24),
    "dec_deg": (-90, 90),
    "pm_ra_mas_yr": (-20_000, 20_000),
    "pm_dec_mas_yr": (-20_000, 20_000),
    "parallax_mas": (-100, 1000),
    "az_deg": (-720, 720),
    "el_deg": (-90, 90),
    "sigma_arcsec": (0.001, 36_000),
    **dict.fromkeys(_AXES, (-1080, 1080)),
}
_COLUMNS = "time", "name", *_RANGES, *_WEATHER
_MOST_COLUMNS = 1000
_SEXAGESIMAL = re.compile(r"([+-]?)(\d+)[: ]+([0-5]?\d)[: ]+([0-5]?\d(?:\.\d*)?)")


class Star(NamedTuple):
    """A catalogue place: ICRS, at epoch J2000."""

    ra_deg: float
    dec_deg: float
    pm_ra_mas_yr: float = 0.0  # on the sky, so with the factor cos(dec)
    pm_dec_mas_yr: float = 0.0
    parallax_mas: float = 0.0


class Seen(NamedTuple):
    """The direction that the light came from, refraction included."""

    az_deg: float
    el_deg: float


@dataclass(frozen=True)
class Sighting:
    """One sighting: a star or a known direction, and the encoders' angles when it was centred."""

    time: Instant | None  # a ground target needs none
    name: str
    place: Star | Seen
    axes_deg: tuple[float, ...]
    sigma_arcsec: float | None = None
    weather: Weather | None = None
    path: Path = Path()
    line: int = 0


def read_sightings(path: Path) -> list[Sighting]:
    columns: list[str] = []
    sightings, delimiter = list[Sighting](), ","
    for number, line in enumerate(read_lines(path), 1):
        with blaming(path, number):
            found = re.match(r"\s*#\s*stationd sightings (\d+)", line, re.IGNORECASE)
            if found and int(found[1]) != VERSION:
                raise ValueError(f"version {found[1]} is not one that this stationd reads; upgrade")
            if not uncommented(line).strip(' \t,;"') or line.lstrip(' \t"').startswith("sep="):
                continue
            delimiter = delimiter if columns else max(",;\t", key=line.count)
            cells = split_cells(line, delimiter)
            if not columns:
                columns = _header(cells)
            # Files joined end to end repeat the header, and a row of units may follow it.
            elif list(map(_column, cells)) != columns and (sightings or re.search(r"\d", line)):
                if len(cells) < len(columns) and delimiter != "\t":
                    raise IndexError
                if any(cells[len(columns) :]):
                    raise ValueError("the line has more fields than the header")
                row = {key: cell for key, cell in zip(columns, cells, strict=False) if cell}
                sightings.append(_sighting(row, path, number))
    if not columns:
        raise FileError.at(path, None, f"holds no sightings: no header has a column {_AXES[0]}")
    if not sightings:
        raise FileError.at(path, None, "holds no sightings")
    return sightings


def write_sightings(path: Path, sightings: Iterable[Sighting]) -> None:
    """Writes sightings of observed directions, all from one mount."""
    lines = [f"# stationd sightings {VERSION}"]
    for each in sightings:
        if len(lines) == 1:
            axes = _AXES[: len(each.axes_deg)]
            lines.append(",".join(["time", "name", *Seen._fields, *axes, "sigma_arcsec"]))
        angles = (f"{angle_deg:.6f}" for angle_deg in (*each.place, *each.axes_deg))
        sigma = f"{each.sigma_arcsec:.4g}" if each.sigma_arcsec else ""
        time = each.time.iso(3) if each.time else ""
        lines.append(",".join([time, one_word(each.name), *angles, sigma]))
    write_lines(path, lines)


def _column(cell: str) -> str:
    """`Encoder Az (deg)` is `encoder_az_deg`."""
    return "_".join(re.findall(r"[^\W_]+", cell.lower()))


def _header(cells: list[str]) -> list[str]:
    """The column names in a line. Empty for a title line, which names none of our columns."""
    columns = list(map(_column, cells))
    if not set(columns) & set(_COLUMNS):
        return []
    if len(columns) > _MOST_COLUMNS:
        raise ValueError(f"the header has more than {_MOST_COLUMNS} columns")
    if missing := [name for name in _AXES[:2] if name not in columns]:
        raise ValueError(f"the header has no column {missing[0]}")
    for name in filter(None, columns):
        if columns.count(name) > 1:
            raise ValueError(f"the header has {name} twice")
        # Other columns are the user's own, but a misspelt column would be ignored silently.
        if name not in _COLUMNS and (near := get_close_matches(name, _COLUMNS, 1, 0.8)):
            raise ValueError(f"unknown column {name}; did you mean {near[0]}?")
    return columns


def _sighting(row: dict[str, str], path: Path, line: int) -> Sighting:
    def number(key: str, default: float | None = None) -> float:
        if key not in row:
            if default is None:
                raise ValueError(f"{key} is missing")
            return default
        try:
            value = _number(row[key])
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
        low, high = _RANGES.get(key, (value, value))
        if not low <= value <= high:
            raise ValueError(f"{key}: {value:g} is outside {low:g} to {high:g}")
        return value

    is_star, is_seen = "ra_deg" in row or "ra_h" in row, "az_deg" in row
    if is_star == is_seen:
        raise ValueError("give either ra_deg and dec_deg, or az_deg and el_deg")
    place: Star | Seen
    if is_seen:
        place = Seen(number("az_deg"), number("el_deg"))
    elif "time" not in row:
        raise ValueError("a star needs a time; give it in the column `time`")
    else:
        ra_deg = number("ra_deg") if "ra_deg" in row else 15 * number("ra_h")
        place = Star(ra_deg, number("dec_deg"), *(number(key, 0) for key in Star._fields[2:]))
    return Sighting(
        time=Instant.parse(row["time"]) if "time" in row else None,
        name=row.get("name", ""),
        place=place,
        axes_deg=tuple(map(number, _AXES if row.keys() & _AXES[2:] else _AXES[:2])),
        sigma_arcsec=number("sigma_arcsec") if "sigma_arcsec" in row else None,
        weather=Weather(*map(number, _WEATHER)) if row.keys() & _WEATHER else None,
        path=path,
        line=line,
    )


def _number(cell: str) -> float:
    cell = cell.replace(",", ".")  # as a spreadsheet that separates by semicolons writes it
    if found := _SEXAGESIMAL.fullmatch(cell):
        size = float(found[2]) + int(found[3]) / 60 + float(found[4]) / 3600
        return -size if found[1] == "-" else size
    return finite(cell)
