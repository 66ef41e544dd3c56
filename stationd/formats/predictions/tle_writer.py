"""Writes a two-line element set."""

import math
from dataclasses import dataclass
from datetime import date

from stationd.earth.instant import Instant
from stationd.earth.leap import date_of, mjd_of
from stationd.earth.units import PS_PER_DAY
from stationd.formats.target import Target, cospar_id

_ALPHA_5 = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"
_UNCATALOGUED = 99_999
_EPOCH_STEP_PS = PS_PER_DAY // 10**8


@dataclass(frozen=True)
class MeanElements:
    """The mean elements that a TLE holds."""

    epoch: Instant
    revs_per_day: float
    eccentricity: float
    inclination_rad: float
    node_rad: float
    perigee_rad: float
    anomaly_rad: float
    drag: float  # B*, per Earth radius


def tle_epoch(when: Instant) -> Instant:
    """The last instant before this one that a TLE can hold exactly."""
    mjd, of_day_ps = when.utc()
    return Instant.from_utc(mjd, min(of_day_ps, PS_PER_DAY - 1) // _EPOCH_STEP_PS * _EPOCH_STEP_PS)


def tle_lines(target: Target, elements: MeanElements) -> list[str]:
    norad = target.norad if target.norad and target.norad < 340_000 else _UNCATALOGUED
    number = f"{_ALPHA_5[norad // 10_000]}{norad % 10_000:04d}"
    launch = (cospar_id(target.ilrs or "") or "")[2:].replace("-", "")
    mjd, of_day_ps = elements.epoch.utc()
    year = date_of(mjd).year
    day = f"{mjd - mjd_of(date(year, 1, 1)) + 1:03d}.{of_day_ps // _EPOCH_STEP_PS:08d}"
    first = f"1 {number}U {launch:8} {year % 100:02d}{day}  .00000000  00000-0"
    first += f" {_power(elements.drag)} 0    0"
    angles = elements.inclination_rad, elements.node_rad, elements.perigee_rad, elements.anomaly_rad
    tilt, node, perigee, anomaly = (f"{round(math.degrees(a), 4) % 360:8.4f}" for a in angles)
    second = f"2 {number} {tilt} {node} {round(elements.eccentricity * 1e7):07d} {perigee}"
    second += f" {anomaly} {elements.revs_per_day:11.8f}    0"
    return [f"0 {' '.join(target.name.split())}", _checked(first), _checked(second)]


def _power(value: float) -> str:
    if abs(value) < 1e-10:
        return " 00000-0"
    digits, exponent = f"{abs(value):.4e}".replace(".", "").split("e")
    return f"{'-' if value < 0 else ' '}{digits}{int(exponent) + 1:+d}"


def _checked(line: str) -> str:
    return line + str(sum(int(char) if char.isdigit() else char == "-" for char in line) % 10)
