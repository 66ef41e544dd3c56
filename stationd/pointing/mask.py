"""The horizon mask: how high the skyline stands at each azimuth."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Self, overload

import numpy as np

from stationd.earth.units import Floats
from stationd.errors import FileError
from stationd.formats.table import uncommented
from stationd.formats.text import blaming, finite, read_lines

_WALL_DEG = 1e-6
_NAMES = r"az(i|_|$)", r"el(e|_|$)|alt"
_POINT = re.compile(r"-?\d{1,3}([.,]\d+)?[\s,;]+-?\d\d?([.,]\d+)?\s*(#.*)?")


@dataclass(frozen=True)
class HorizonMask:
    """The lowest clear elevation at each azimuth: the higher of a skyline and a floor.

    The skyline's points are joined by straight lines, and it closes through north. Two points at
    one azimuth make a wall: the first ends the line that comes from the left.
    """

    points: tuple[tuple[float, float], ...] = ()
    floor_deg: float = -90.0

    def __post_init__(self) -> None:
        for az_deg, el_deg in self.points:
            _check(az_deg, el_deg)

    @classmethod
    def of(cls, points: Iterable[Iterable[float]], floor_deg: float = -90.0) -> Self:
        return cls(tuple((float(az), float(el)) for az, el in points), floor_deg)

    @property
    def lowest_deg(self) -> float:
        return max(self.floor_deg, min((el for _, el in self.points), default=-90.0))

    @property
    def highest_deg(self) -> float:
        return max([self.floor_deg, *(el for _, el in self.points)])

    @property
    def corners_deg(self) -> Floats:
        """The azimuths at which the skyline bends, in order."""
        return self._skyline[0][1:-1]

    @overload
    def limit_deg(self, az_deg: float) -> float: ...
    @overload
    def limit_deg(self, az_deg: Floats) -> Floats: ...
    def limit_deg(self, az_deg: float | Floats) -> float | Floats:
        """The lowest clear elevation. Any azimuth will do, also one beyond 0 to 360."""
        limit_deg = np.maximum(np.interp(az_deg % 360, *self._skyline), self.floor_deg)
        return limit_deg if isinstance(az_deg, np.ndarray) else float(limit_deg)

    @cached_property
    def _skyline(self) -> tuple[Floats, Floats]:
        # A point at 360 comes before one at 0, as it does on the way round.
        ordered = sorted(self.points or [(0.0, -90.0)], key=lambda p: (p[0] % 360, p[0] != 360))
        az_deg, el_deg = [az % 360 for az, _ in ordered], [el for _, el in ordered]
        for before, index in pairwise(range(len(ordered))):
            az_deg[index] = max(az_deg[index], az_deg[before] + _WALL_DEG)
        closed_deg = [az_deg[-1] - 360, *az_deg, az_deg[0] + 360]
        return np.array(closed_deg), np.array([el_deg[-1], *el_deg, el_deg[0]])


def _check(az_deg: float, el_deg: float) -> None:
    if not (math.isfinite(az_deg) and -180 <= az_deg <= 360):
        raise ValueError(f"azimuth {az_deg:g} is outside -180 to 360 degrees")
    if not -90 <= el_deg <= 90:
        raise ValueError(f"elevation {el_deg:g} is outside -90 to 90 degrees")


def is_mask(lines: Sequence[str]) -> bool:
    rows = [line for line in lines if re.search(r"\d", line.partition("#")[0])]
    return bool(rows) and all(_POINT.fullmatch(row) for row in rows[:20])


def _cells(line: str) -> list[str]:
    units = r"\([^()\d]{0,20}\)|\[[^][\d]{0,20}]|(?<=[a-z]) deg(rees)?\b"
    line = re.sub(rf'["°]|{units}', "", uncommented(line).lower()).rstrip(" ,;\t")
    # Spreadsheets that put semicolons or tabs between cells may have decimal commas.
    if re.search(r";|\d\t", line):
        line = line.replace(",", ".")
    return re.split(r"\s*[,;]\s*|\s+", line.strip())


def read_mask(path: Path, floor_deg: float = -90.0) -> HorizonMask:
    """Reads an azimuth and an elevation from each line, or from the columns a heading names."""
    points: list[tuple[float, float]] = []
    columns: list[int] = []
    for number, line in enumerate(read_lines(path), 1):
        cells = _cells(line)
        if not points and not any(re.match(r"[-+.]?\d", cell) for cell in cells):
            named = [
                next((at for at, cell in enumerate(cells) if re.match(name, cell)), -1)
                for name in _NAMES
            ]
            columns = columns if -1 in named else named
        elif any(cells):
            with blaming(path, number):
                if not columns and len(cells) != 2:
                    raise ValueError("a line must be an azimuth and an elevation, in degrees")
                az_deg, el_deg = (finite(cells[at]) for at in columns or (0, 1))
                _check(az_deg, el_deg)
            points.append((az_deg, el_deg))
    if not points:
        raise FileError.at(path, None, "it holds no points of azimuth and elevation")
    return HorizonMask(tuple(points), floor_deg)
