"""SP3 precise orbits, versions a to d."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.scales import SCALES
from stationd.earth.units import Floats
from stationd.errors import FileError
from stationd.formats.text import blaming, dated, finite, position_m

_FIRST_LINE = re.compile(r"#([a-d ])[PV ] ?\d{4}( +\d+){4} +\d*\.\d", re.IGNORECASE)
_INERTIAL = re.compile(r"J2000|EME|GCR|ICR|ECI|INERT|TOD|TEME", re.IGNORECASE)
_UNUSED_RECORDS = ("##", "+", "%", "/*", "V", "EP", "EV")


@dataclass
class Sp3Satellite:
    """One satellite's positions in an SP3 file, without those marked as missing."""

    offsets_s: list[float] = field(default_factory=list)
    xyz_m: list[tuple[float, float, float]] = field(default_factory=list)
    manoeuvres: list[int] = field(default_factory=list)  # each follows the position before it
    observed_s: float = 0.0  # the last time that is not flagged as predicted


@dataclass(frozen=True)
class Sp3:
    """One SP3 orbit product: its epochs and its satellites."""

    version: str
    agency: str
    time_system: str
    base: Instant
    epochs_s: Floats
    satellites: dict[str, Sp3Satellite]  # by code, such as G07 or L51


def is_sp3(lines: Sequence[str]) -> bool:
    return bool(_FIRST_LINE.match(next((line for line in lines if line), "")))


def parse_sp3s(lines: Sequence[str], path: Path) -> list[Sp3]:
    """Every orbit product in a file: those of several days may be joined end to end."""
    rows = [(number, line.upper()) for number, line in enumerate(lines, 1) if line]
    starts = [at for at, (_, line) in enumerate(rows) if line[0] == "#" and _FIRST_LINE.match(line)]
    return [_parse(rows[a:b], path) for a, b in zip(starts, [*starts[1:], None], strict=True)]


def _parse(rows: list[tuple[int, str]], path: Path) -> Sp3:
    number, first = rows[0]
    if _INERTIAL.search(first[46:51]):
        raise FileError.at(path, number, f"the frame {first[46:51].strip()} is not Earth-fixed")
    scale, epochs, epochs_s = "", list[Instant](), list[float]()
    satellites: dict[str, Sp3Satellite] = {}
    for number, line in rows[1:]:
        if line.startswith("EOF"):
            break
        if line.startswith(_UNUSED_RECORDS) and (scale or line[:2] != "%C"):
            continue
        with blaming(path, number):
            if line[0] == "P":
                if not epochs:
                    raise ValueError("a position comes before any epoch")
                _take_position(line, epochs_s[-1], satellites)
            elif line[0] == "*":
                epochs.append(dated(line[1:].split(), scale or "GPS"))
                epochs_s.append(epochs[-1].since(epochs[0]))
                if len(epochs) > 1 and epochs[-1] <= epochs[-2]:
                    raise ValueError("this epoch is not later than the one before")
            elif line[0] == "%":
                scale = "GPS" if line[9:12].strip() in ("CCC", "") else line[9:12].strip()
                if scale not in SCALES:
                    raise ValueError(f"the time system {scale!r} is unknown")
            else:
                raise ValueError(f"{line[:20]!r} is not an SP3 record")
    else:
        # Some centres leave EOF out, so the header's count decides.
        reached = [each.offsets_s[-1] for each in satellites.values()]
        if first[32:39].strip() != str(len(epochs)) or set(reached) != set(epochs_s[-1:]):
            raise FileError.at(
                path, number, "the file is cut short: it ends without EOF; download it again"
            )
    if not satellites:
        raise FileError.at(path, None, "it holds no positions")
    version, agency = first[1].strip().lower() or "a", first[56:60].strip() or "na"
    return Sp3(version, agency, scale or "GPS", epochs[0], np.array(epochs_s), satellites)


def _take_position(line: str, offset_s: float, satellites: dict[str, Sp3Satellite]) -> None:
    if len(line) < 45:
        raise ValueError("the position is cut short")
    xyz_km = finite(line[4:18]), finite(line[18:32]), finite(line[32:46])
    if not any(xyz_km) or abs(xyz_km[0]) == 999_999.999999:
        return
    code = (line[1].strip() or "G") + line[2:4].replace(" ", "0")
    mine = satellites.get(code) or satellites.setdefault(code, Sp3Satellite())
    if mine.offsets_s and mine.offsets_s[-1] == offset_s:
        raise ValueError(f"{code} has a position at this epoch already")
    if line[78:79] == "M":
        mine.manoeuvres.append(len(mine.offsets_s))
    if line[79:80] != "P":
        mine.observed_s = offset_s
    mine.offsets_s.append(offset_s)
    mine.xyz_m.append(position_m(xyz_km, 1000))
