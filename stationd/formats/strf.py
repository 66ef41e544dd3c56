"""The Doppler measurements of strf: MJD, received frequency, strength and site, one to a line."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from stationd.earth.instant import Instant, parse_ps
from stationd.earth.units import PS_PER_S, S_PER_DAY
from stationd.formats.text import blaming, finite, whole

_LINE = re.compile(r"\s*\d{5}\.\d+[\s,;]+\d{6,}(\.\d*)?[\s,;]+\S+[\s,;]+\d{1,4}\b")


@dataclass(frozen=True, slots=True)
class Reading:
    time: Instant
    frequency_hz: float
    station: str


def is_strf(lines: Sequence[str]) -> bool:
    return any(_LINE.match(line) for line in lines[:50])


def parse_strf(lines: Sequence[str], path: Path) -> list[Reading]:
    readings = []
    for number, line in enumerate(lines, 1):
        fields = re.findall(r"[^\s,;]+", line.partition("#")[0])
        if not fields:
            continue
        with blaming(path, number):
            if not 36_000 < finite(fields[0]) < 100_000:
                raise ValueError(f"{fields[0]} is not a modified Julian date")
            if not 1e6 <= (frequency_hz := finite(fields[1])) < 1e12:
                raise ValueError(f"{fields[1]} is not a frequency in hertz")
            mjd, fraction = divmod(parse_ps(fields[0]), PS_PER_S)
            time = Instant.from_utc(mjd, fraction * S_PER_DAY)
            readings.append(Reading(time, frequency_hz, f"{whole(fields[3]):04d}"))
    return readings
