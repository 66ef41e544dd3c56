"""The Doppler measurements of strf: MJD, received frequency, strength and site, one to a line."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from stationd.earth.instant import Instant, parse_ps
from stationd.earth.units import PS_PER_S, S_PER_DAY
from stationd.formats.table import cells, data_rows, is_number, station_code
from stationd.formats.text import blaming, finite

_MJDS = 36_000, 100_000


@dataclass(frozen=True, slots=True)
class Reading:
    """One line of a strf file: a received frequency, with its time and station."""

    time: Instant
    frequency_hz: float
    station: str


def is_strf(lines: Sequence[str]) -> bool:
    return any(
        len(row) > 3
        and all(map(is_number, row[:2]))
        and _MJDS[0] < float(row[0]) < _MJDS[1]
        and float(row[1]) >= 1e5
        for row in map(cells, lines[:50])
    )


def parse_strf(lines: Sequence[str], path: Path) -> list[Reading]:
    readings = []
    for number, fields in data_rows(lines):
        with blaming(path, number):
            if not _MJDS[0] < finite(fields[0]) < _MJDS[1]:
                raise ValueError(f"{fields[0]} is not a modified Julian date")
            if not 1e6 <= (frequency_hz := finite(fields[1])) < 1e12:
                raise ValueError(f"{fields[1]} is not a frequency in hertz")
            mjd, fraction = divmod(parse_ps(fields[0]), PS_PER_S)
            time = Instant.from_utc(mjd, fraction * S_PER_DAY)
            readings.append(Reading(time, frequency_hz, station_code(fields[3])))
    return readings
