"""Station lists: SINEX positions and eccentricities, and strf's `sites.txt`."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.leap import mjd_of
from stationd.earth.site import Site
from stationd.earth.units import PS_PER_S, S_PER_DAY, Floats
from stationd.errors import FileError, StationError
from stationd.formats.table import cells, data_rows, is_number, station_code
from stationd.formats.target import plain_name
from stationd.formats.text import blaming, finite, moderate, read_lines

_S_PER_YEAR = 365.25 * S_PER_DAY
_SINEX_TIME = re.compile(r"(\d\d):(\d{3}):(\d{5})$")
# Long eccentricities fill their columns, and run together.
_SIGNED = re.compile(r"[+-]?\d{0,20}\.\d+")


@dataclass
class _Solution:
    """One SINEX solution for a station: its marker's position and velocity."""

    point: str
    start: Instant | None = None
    epoch: Instant | None = None
    values: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class _Eccentricity:
    """The offset from a station's marker to its instrument, from a given date."""

    point: str
    start: Instant | None
    local: bool
    offset_m: Floats


def _sinex_time(text: str) -> Instant | None:
    found = _SINEX_TIME.match(text)
    if not found:
        raise ValueError(f"{text!r} is not a SINEX time")
    year, day, second = map(int, found.groups())
    if year == day == 0:
        return None
    year += 1900 if year > 50 else 2000
    return Instant.from_utc(mjd_of(date(year, 1, 1)) + day - 1, second * PS_PER_S)


def _rank(start: Instant | None, when: Instant) -> tuple[bool, int]:
    """Highest for the entry that began last before `when`, or else for the earliest."""
    start_ps = start.ps if start else 0
    return (True, start_ps) if start_ps <= when.ps else (False, -start_ps)


def is_site_list(lines: Sequence[str]) -> bool:
    return _is_sinex(lines) or any(
        len(row) > 4
        and re.fullmatch(r"\d{1,4}(\.0)? [A-Za-z]\w", " ".join(row[:2]))
        and all(map(is_number, row[2:5]))
        and not any(map(is_number, row[5:6]))
        for row in map(cells, lines)
    )


def _is_sinex(lines: Sequence[str]) -> bool:
    return any(line.lstrip().upper().startswith("%=SNX") for line in lines[:20])


class SiteList:
    """Station positions by code, from any mix of files. For one code, the later file wins."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._paths = list(paths)
        self._plain: dict[str, Site] = {}
        self._aliases: dict[str, str] = {}  # a TDM names its station in words
        self._solutions: dict[str, list[_Solution]] = {}
        self._eccentricities: defaultdict[str, list[_Eccentricity]] = defaultdict(list)
        for path in self._paths:
            lines = read_lines(path)
            if _is_sinex(lines):
                self._read_sinex(lines, path)
            else:
                self._read_strf(lines, path)

    def counts(self) -> tuple[int, int]:
        """How many stations have a position, and how many an eccentricity."""
        return len(self._plain | self._solutions), sum(map(bool, self._eccentricities.values()))

    def site(self, code: str, when: Instant) -> Site:
        """The instrument's place at that time: marker, plate motion and eccentricity."""
        asked, code = code, self._aliases.get(plain_name(code), code.upper().zfill(4))
        if code in self._plain:
            return self._plain[code]
        if code not in self._solutions:
            files = ", ".join(map(str, self._paths))
            raise StationError(f"no position for station {asked} in {files}")
        solution = max(self._solutions[code], key=lambda each: _rank(each.start, when))
        years = when.since(solution.epoch or when) / _S_PER_YEAR
        values = solution.values
        try:
            xyz_m = np.array([values[f"STA{a}"] + years * values.get(f"VEL{a}", 0) for a in "XYZ"])
            if not np.abs(xyz_m).max() < 1e8:
                raise ValueError
            marker = Site.from_xyz(xyz_m)
            offsets = [each for each in self._eccentricities[code] if each.point == solution.point]
            if not offsets:
                return marker
            offset = max(offsets, key=lambda each: _rank(each.start, when))
            if offset.local:  # stored as up, north, east
                return Site.from_xyz(marker.from_enu(offset.offset_m[::-1]))
            return Site.from_xyz(xyz_m + offset.offset_m)
        except (KeyError, ValueError):
            raise StationError(f"station {code} has an incomplete or impossible position") from None

    def _read_strf(self, lines: Sequence[str], path: Path) -> None:
        rows = list(data_rows(lines))
        if not rows:
            raise FileError.at(path, None, "it lists no stations, as SINEX or strf's sites.txt do")
        for number, line in enumerate(lines[: rows[0][0] - 1], 1):
            named = [cell[:3] for cell in cells(line.lower()) if cell[:3] in ("lat", "lon")]
            if named == ["lon", "lat"]:
                cause = "the columns must be number, letters, latitude, longitude and height"
                raise FileError.at(path, number, cause)
        for number, fields in rows:
            with blaming(path, number):
                code = station_code(fields[0])
                self._plain[code] = Site(finite(fields[2]), finite(fields[3]), finite(fields[4]))
                for alias in fields[1], " ".join(fields[5:]):
                    if not plain_name(alias).isdigit():
                        self._aliases[plain_name(alias)] = code

    def _read_sinex(self, lines: Sequence[str], path: Path) -> None:
        solutions: dict[tuple[str, ...], _Solution] = {}
        block = ""
        for number, line in enumerate(lines, 1):
            fields = line.upper().split()
            if not fields or fields[0][0] in "*%#":
                continue
            if fields[0][0] in "+-":
                block = fields[0][1:] if fields[0][0] == "+" else ""
                continue
            with blaming(path, number):
                if block == "SOLUTION/EPOCHS":
                    solution = solutions.setdefault(tuple(fields[:3]), _Solution(fields[1]))
                    solution.start = _sinex_time(fields[4])
                elif block == "SOLUTION/ESTIMATE" and fields[1][:3] in ("STA", "VEL"):
                    solution = solutions.setdefault(tuple(fields[2:5]), _Solution(fields[3]))
                    solution.epoch = _sinex_time(fields[5])
                    solution.values[fields[1]] = moderate(fields[8])
                elif block == "SITE/ECCENTRICITY":
                    numbers = _SIGNED.findall(" ".join(fields[6:]))
                    offset_m = np.array([moderate(numbers[axis]) for axis in range(3)])
                    local = fields[6].startswith("UNE")
                    offset = _Eccentricity(fields[1], _sinex_time(fields[4]), local, offset_m)
                    self._eccentricities[fields[0]].append(offset)
        if block:
            raise FileError.at(path, len(lines), f"the file is cut short inside +{block}")
        by_code = defaultdict(list)
        for (code, *_), solution in solutions.items():
            if solution.values:
                by_code[code].append(solution)
                self._plain.pop(code, None)
        self._solutions.update(by_code)
