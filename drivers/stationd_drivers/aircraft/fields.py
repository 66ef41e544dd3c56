"""The values in a report. One that is malformed or impossible is None, and costs no other."""

import re
from typing import Any

FOOT_M, KNOT_M_S = 0.3048, 1852 / 3600
FASTEST_M_S, STEEPEST_M_S = 1000.0, 350.0
ALTITUDES_M = -1000.0, 40_000.0
ADDRESS = re.compile(r"~?[0-9A-F]{6}")  # with ~, it is not an ICAO address
_NUMBER = re.compile(r" *[+-]?\d{1,12}(\.\d{0,20})? *", re.ASCII)

Values = dict[str, Any]  # by the names of an Aircraft's fields


def number(field: object, low: float, high: float, scale: float = 1.0) -> float | None:
    """The limits hold for the scaled value."""
    if isinstance(field, str) and _NUMBER.fullmatch(field):
        field = float(field)
    if isinstance(field, bool) or not isinstance(field, int | float):
        return None
    return field * scale if low / scale <= field <= high / scale else None


def callsign(field: object) -> str | None:
    if isinstance(field, str) and re.fullmatch(r"[\w -]{1,16}", field, re.ASCII):
        return field.strip() or None
    return None


def place(lat: object, lon: object) -> Values:
    """Empty unless both are good. Some decoders write two zeros for no position."""
    lat_deg, lon_deg = number(lat, -90, 90), number(lon, -180, 180)
    if lat_deg is None or lon_deg is None or lat_deg == lon_deg == 0:
        return {}
    return {"lat_deg": lat_deg, "lon_deg": lon_deg}


def given(values: Values) -> Values:
    return {key: value for key, value in values.items() if value is not None}
