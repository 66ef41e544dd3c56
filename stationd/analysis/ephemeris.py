"""Pointing tables."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from stationd.analysis import arguments
from stationd.analysis.arguments import Duration, Files, Place, Time
from stationd.analysis.calls import ArgumentError, public
from stationd.analysis.predictions import Predicted, read_catalog, warn_of
from stationd.analysis.results import Row, Table, datetimes
from stationd.doppler.curve import doppler_shift_hz
from stationd.earth.atmosphere import Atmosphere
from stationd.earth.instant import Instant
from stationd.earth.units import PS_PER_S, Floats
from stationd.pointing.ephemeris import ephemeris_at

_MOST_ROWS = 1_000_000


class Look(Row):
    """Where the target is at one time. The last three keys need `weather` or `frequency_hz`."""

    time: Instant
    az_deg: float
    el_deg: float
    range_m: float
    range_rate_m_s: float
    flight_s: float
    lat_deg: float
    lon_deg: float
    height_m: float
    xyz_m: list[float]
    troposphere_m: float
    refraction_deg: float
    doppler_hz: float


@dataclass
class _Looks(Sequence[Look]):
    """Columns that become rows only when asked, since there can be a million."""

    times_ps: Sequence[int]
    columns: dict[str, Floats]

    def __len__(self) -> int:
        return len(self.times_ps)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _Looks(self.times_ps[index], {k: c[index] for k, c in self.columns.items()})
        fields = {key: column[index].tolist() for key, column in self.columns.items()}
        return Look({"time": Instant(self.times_ps[index])} | fields)


class Ephemeris(Table[Look]):
    """A pointing table, with a row for each time."""

    _rows: _Looks
    formats: ClassVar = {
        "time": "",
        "az_deg": ".5f",
        "el_deg": ".5f",
        "range_m": ".3f",
        "range_rate_m_s": ".3f",
        "flight_s": ".12f",
        "lat_deg": ".4f",
        "lon_deg": ".4f",
        "height_m": ".0f",
        "troposphere_m": ".4f",
        "refraction_deg": ".5f",
        "doppler_hz": ".1f",
    }

    def __init__(self, times_ps: Sequence[int], columns: dict[str, Floats]) -> None:
        super().__init__([])
        self._rows = _Looks(times_ps, columns)

    @property
    def columns(self) -> list[str]:
        return ["time", *self._rows.columns]

    def _column(self, key: str) -> NDArray[Any]:
        if key == "time":
            return datetimes(map(Instant, self._rows.times_ps))
        return self._rows.columns[key].copy()

    def _at(self, places: NDArray[Any]) -> _Looks:
        times_ps = [self._rows.times_ps[each] for each in places.tolist()]
        return _Looks(times_ps, {key: each[places] for key, each in self._rows.columns.items()})

    def to_dicts(self) -> list[dict[str, Any]]:
        return list(self.iter_dicts())

    def iter_dicts(self) -> Iterator[dict[str, Any]]:
        """As `to_dicts`, one at a time."""
        keys, times = self.columns, (Instant(ps).iso() for ps in self._rows.times_ps)
        cells = zip(times, *(each.tolist() for each in self._rows.columns.values()), strict=True)
        return (dict(zip(keys, row, strict=True)) for row in cells)


@public
def ephemeris(
    predictions: Predicted,
    site: Place,
    *,
    target: str | int | None = None,
    at: Time | Iterable[Time] | None = None,
    start: Time | None = None,
    end: Time | None = None,
    step: Duration = "60s",
    weather: str | Sequence[float] | None = None,
    wavelength_nm: float = 532.0,
    frequency_hz: float | None = None,
    sites: Files | None = None,
    model: str = "auto",
    max_tle_age: Duration | None = None,
) -> Ephemeris:
    """Makes a pointing table, as `stationd ephemeris` does.

    Give one or more times in `at`, or else `start` and `end`; a time with no zone is UTC.
    `weather`, as (hPa, kelvin, percent), adds the troposphere's delay and the refraction.
    `frequency_hz` adds the Doppler shift of that downlink.
    """
    times_ps, offsets_s = _times(arguments.several(at), start, end, step)
    base = Instant(times_ps[0])
    place = arguments.site(site, arguments.paths(sites, "--sites"), base)
    arguments.in_range(wavelength_nm, 300, 1700, "--wavelength-nm")
    if frequency_hz is not None:
        arguments.in_range(frequency_hz, 1, 1e15, "--frequency-hz")
    values = arguments.weather(weather)
    air = Atmosphere(place, values, wavelength_nm) if values else None
    catalog = read_catalog(predictions, max_tle_age, model)
    forecast = catalog.find(arguments.name(target, "--target"))
    columns = ephemeris_at(forecast, place, base, offsets_s, air)
    if frequency_hz:
        columns["doppler_hz"] = doppler_shift_hz(frequency_hz, columns["range_rate_m_s"])
    warn_of(catalog, base.plus(offsets_s.min()), base.plus(offsets_s.max()))
    return Ephemeris(times_ps, columns)


def _times(
    at: list[Time], start: Time | None, end: Time | None, step: Duration
) -> tuple[Sequence[int], Floats]:
    """Each time in picoseconds, and in seconds from the first."""
    if at and not (start or end):
        given_ps = [arguments.time(each, "--at").ps for each in at]
        return given_ps, np.array([(ps - given_ps[0]) / PS_PER_S for ps in given_ps])
    if at or not (start and end):
        raise ArgumentError("give either --at, or both --from and --to")
    first, last = arguments.time(start, "--from"), arguments.time(end, "--to")
    step_ns = max(round(arguments.duration_s(step, "--step") * 1e9), 1)
    step_ps = step_ns * 1000
    if not 0 <= (last.ps - first.ps) // step_ps < _MOST_ROWS:
        cause = f"it must not be before --from, nor {_MOST_ROWS:,} steps after it"
        raise ArgumentError(cause, "--to")
    times_ps = range(first.ps, last.ps + 1, step_ps)
    return times_ps, np.arange(len(times_ps), dtype=np.float64) * float(step_ns) / 1e9
