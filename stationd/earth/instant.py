"""Instants: whole picoseconds on TAI. UTC exists only where they are read and written."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Self

import numpy as np

from stationd.earth.leap import LeapTable, date_of, leap_table, mjd_of
from stationd.earth.units import (
    JD_OF_MJD_ZERO,
    MJD_OF_1970,
    PS_PER_DAY,
    PS_PER_S,
    S_PER_DAY,
    Floats,
)

_SECONDS = re.compile(r"(.*[T ]\d\d:?\d\d:?)(\d\d)(?:[.,](\d+))?(\D.*)?$")
_DECIMAL = re.compile(r"([+-]?)(\d*)\.?(\d*)$", re.ASCII)
_EXPONENT = re.compile(r"[+-]?(\d{1,20}\.?\d{0,20}|\.\d{1,20})[eE][+-]?\d\d?$", re.ASCII)
_YEARS = range(1900, 2200)
_POWERS_OF_TEN: list[int] = [10**power for power in range(13)]
_TWO_DIGITS = [f"{number:02d}" for number in range(100)]
_CLOCK = [f"{hour}:{minute}" for hour in _TWO_DIGITS[:24] for minute in _TWO_DIGITS[:60]]


@lru_cache(64)
def _utc_day(table: LeapTable, days_from_1970: int) -> tuple[str, int]:
    """The date as text, and the TAI second at which that UTC day begins."""
    mjd = days_from_1970 + MJD_OF_1970
    return date_of(mjd).isoformat(), table.midnight_ps(mjd) // PS_PER_S


def parse_ps(seconds: str) -> int:
    """Decimal seconds as picoseconds, without passing through a float."""
    found = _DECIMAL.match(seconds)
    if not found and _EXPONENT.match(seconds):
        return round(Decimal(seconds).scaleb(12))
    if not found or not (found[2] or found[3]):
        raise ValueError(f"{seconds!r} is not a number of seconds")
    tenths_of_ps = int(found[2] + found[3][:13].ljust(13, "0"))
    return (tenths_of_ps + 5) // 10 * (-1 if found[1] == "-" else 1)


def format_ps(ps: int) -> str:
    """Picoseconds as seconds with 12 decimals."""
    whole, fraction = divmod(abs(ps), PS_PER_S)
    return f"{'-' if ps < 0 else ''}{whole}.{fraction:012d}"


@dataclass(frozen=True, slots=True, order=True)
class Instant:
    """A moment in time, held as picoseconds since 1970-01-01T00:00:00 TAI."""

    ps: int

    @classmethod
    def from_utc(cls, mjd: int, of_day_ps: int = 0) -> Self:
        return cls(leap_table().midnight_ps(mjd) + of_day_ps)

    @classmethod
    def from_unix_ns(cls, unix_ns: int) -> Self:
        day, of_day_ps = divmod(unix_ns * 1000, PS_PER_DAY)
        return cls.from_utc(day + MJD_OF_1970, of_day_ps)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Reads ISO 8601, with `Z`, an offset or neither (UTC). Second 60 must be a real one."""
        plain, fraction_ps, leap = text.strip().upper(), 0, False
        if found := _SECONDS.match(plain):
            leap = found[2] == "60"
            fraction_ps = parse_ps(f"0.{found[3] or 0}")
            plain = found[1] + ("59" if leap else found[2]) + (found[4] or "")
        try:
            when = datetime.fromisoformat(plain)
        except ValueError:
            raise ValueError(f"{text!r} is not a time like 2026-01-31T22:15:00Z") from None
        if when.year not in _YEARS:
            raise ValueError(f"{text!r} is outside the years {_YEARS[0]} to {_YEARS[-1]}")
        if when.tzinfo is not None:
            when = when.astimezone(UTC)
        of_day_s = when.hour * 3600 + when.minute * 60 + when.second + leap
        whole = cls.from_utc(mjd_of(when.date()), of_day_s * PS_PER_S)
        if leap and whole.utc()[1] < PS_PER_DAY:
            raise ValueError(f"{text!r}: there was no leap second then")
        return cls(whole.ps + fraction_ps)

    def plus(self, seconds: float) -> "Instant":
        return Instant(self.ps + round(seconds * PS_PER_S))

    def since(self, earlier: "Instant") -> float:
        """Elapsed seconds."""
        return (self.ps - earlier.ps) / PS_PER_S

    def rounded(self, decimals: int = 0) -> "Instant":
        step_ps: int = 10 ** (12 - decimals)
        return Instant((self.ps + step_ps // 2) // step_ps * step_ps)

    def utc(self) -> tuple[int, int]:
        """The MJD, and picoseconds of that day."""
        return leap_table().split(self.ps)

    def calendar(self) -> tuple[int, int, int, int, int, int]:
        """UTC year, month, day, hour, minute and whole second."""
        mjd, of_day_ps = self.utc()
        of_day_s = of_day_ps // PS_PER_S
        minutes = min(of_day_s // 60, 1439)  # a leap second belongs to the day's last minute
        day = date_of(mjd)
        return day.year, day.month, day.day, minutes // 60, minutes % 60, of_day_s - minutes * 60

    def to_datetime(self) -> datetime:
        """UTC, to the microsecond. A leap second reads as the second after it."""
        mjd, of_day_ps = self.utc()
        midnight = datetime.combine(date_of(mjd), datetime.min.time(), UTC)
        return midnight + timedelta(microseconds=(of_day_ps + 500_000) // 1_000_000)

    def iso(self, decimals: int | None = None) -> str:
        """UTC with `Z`. By default exact, with the fewest of 3, 6, 9 or 12 decimals."""
        if decimals is None:
            decimals = next(n for n in (3, 6, 9, 12) if self.ps % 10 ** (12 - n) == 0)
        step_ps, steps_a_second = _POWERS_OF_TEN[12 - decimals], _POWERS_OF_TEN[decimals]
        tai_s, steps = divmod((self.ps + step_ps // 2) // step_ps, steps_a_second)
        date_text, midnight_s = _utc_day(leap_table(), tai_s // S_PER_DAY)
        of_day_s = tai_s - midnight_s
        if not 0 <= of_day_s < S_PER_DAY:  # the UTC day before, which may end in a leap second
            mjd, of_day_ps = leap_table().split(tai_s * PS_PER_S)
            date_text, of_day_s = date_of(mjd).isoformat(), of_day_ps // PS_PER_S
        minutes = of_day_s // 60 if of_day_s < S_PER_DAY else 1439
        clock = f"{date_text}T{_CLOCK[minutes]}:{_TWO_DIGITS[of_day_s - minutes * 60]}"
        return f"{clock}.{str(steps).zfill(decimals)}Z" if decimals else f"{clock}Z"

    def tai_jd(self, offsets_s: Floats) -> tuple[float, Floats]:
        """Two-part Julian dates on TAI, of this instant plus each offset."""
        day, of_day_ps = divmod(self.ps, PS_PER_DAY)
        fractions = (of_day_ps / PS_PER_S + np.asarray(offsets_s)) / S_PER_DAY
        return day + MJD_OF_1970 + JD_OF_MJD_ZERO, fractions

    def __str__(self) -> str:
        return self.iso(0)

    def __repr__(self) -> str:
        return f"Instant.parse({self.iso()!r})"
