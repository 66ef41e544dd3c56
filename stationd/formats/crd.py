"""ILRS Consolidated Ranging Data, version 2: full-rate and normal-point files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from stationd.earth.atmosphere import Weather
from stationd.earth.instant import Instant, format_ps
from stationd.earth.units import PS_PER_S, Flags, Ints
from stationd.formats.target import Target
from stationd.formats.text import one_word

_CONFIGURATION = "std"
_TRANSMIT_EPOCH = 2


@dataclass(frozen=True)
class IlrsStation:
    name: str
    pad: int
    system: int
    occupancy: int
    time_scale: int
    network: str


@dataclass(frozen=True)
class Scatter:
    """Of residuals about their mean. Too few of them give only the RMS."""

    rms_ps: float
    skew: float | None = None
    kurtosis: float | None = None  # zero for a normal distribution
    peak_minus_mean_ps: float | None = None


@dataclass(frozen=True)
class NormalPoint:
    epoch: Instant
    flight_ps: int
    bin_s: float
    returns: int
    scatter: Scatter


@dataclass(frozen=True)
class WeatherRecord:
    time: Instant
    weather: Weather
    measured: bool


@dataclass(frozen=True)
class Session:
    """What the full-rate and the normal-point file of one pass share."""

    station: IlrsStation
    target: Target
    produced: Instant
    start: Instant
    end: Instant
    wavelength_nm: float
    system_delay_ps: int
    weather: Sequence[WeatherRecord]
    quality_alert: int
    comments: Sequence[str]

    def file_name(self, suffix: str) -> str:
        when = "{:04d}{:02d}{:02d}_{:02d}{:02d}".format(*self.start.calendar())
        return f"{self.station.pad:04d}_{_name(self.target)}_crd_{when}_00.{suffix}"


def full_rate_lines(
    session: Session, base: Instant, fired_ps: Ints, flight_ps: Ints, signal: Flags
) -> Iterator[str]:
    yield from _head(session, 0)
    for fired, flight, flag in zip(
        fired_ps.tolist(), flight_ps.tolist(), signal.tolist(), strict=True
    ):
        yield (
            f"10 {_of_day(Instant(base.ps + fired))} {format_ps(flight)} {_CONFIGURATION} "
            f"{_TRANSMIT_EPOCH} {2 if flag else 1} 0 0 na na"
        )
    yield from ("H8", "H9")


def normal_point_lines(
    session: Session, points: Sequence[NormalPoint], scatter: Scatter
) -> Iterator[str]:
    yield from _head(session, 1)
    for point in points:
        yield (
            f"11 {_of_day(point.epoch)} {format_ps(point.flight_ps)} {_CONFIGURATION} "
            f"{_TRANSMIT_EPOCH} {point.bin_s:.1f} {point.returns} {_scatter(point.scatter)} na 0 na"
        )
    yield from (f"50 {_CONFIGURATION} {_scatter(scatter)} 0", "H8", "H9")


def _head(session: Session, data_type: int) -> Iterator[str]:
    station, target = session.station, session.target
    end = Instant(session.end.ps + PS_PER_S - 1)
    span = " ".join(map(str, (*session.start.calendar(), *end.calendar())))
    yield "H1 CRD 2 {} {} {} {}".format(*session.produced.calendar())
    yield (
        f"H2 {one_word(station.name)[:10]} {station.pad:04d} {station.system:02d} "
        f"{station.occupancy:02d} {station.time_scale} {one_word(station.network)[:10]}"
    )
    ids = (_or_na(value, "") for value in (target.ilrs, target.sic, target.norad))
    yield f"H3 {_name(target)} {' '.join(ids)} 0 1 1"
    # Of the corrections only the system delay is applied, as the ILRS asks. Ranges are two-way.
    yield f"H4 {data_type} {span} 0 0 0 0 1 0 2 {session.quality_alert}"
    yield from (f"00 {comment}" for comment in session.comments)
    yield f"C0 0 {session.wavelength_nm:.3f} {_CONFIGURATION}"
    yield (
        f"40 {_of_day(session.start)} 0 {_CONFIGURATION} na na na {session.system_delay_ps:.1f} "
        "na na na na na 1 0 0 0 na"
    )
    for record in session.weather:
        weather = record.weather
        yield (
            f"20 {_of_day(max(record.time, session.start))[:-9]} {weather.pressure_hpa:.2f} "
            f"{weather.temperature_k:.2f} {weather.humidity_percent:.0f} {int(not record.measured)}"
        )


def _name(target: Target) -> str:
    return one_word(target.name).lower().replace("_", "").replace("-", "")[:10] or "unnamed"


def _of_day(when: Instant) -> str:
    return format_ps(when.utc()[1])


def _scatter(scatter: Scatter) -> str:
    shape = f"{_or_na(scatter.skew, '.3f')} {_or_na(scatter.kurtosis, '.3f')}"
    return f"{scatter.rms_ps:.1f} {shape} {_or_na(scatter.peak_minus_mean_ps, '.1f')}"


def _or_na(value: object, spec: str) -> str:
    return "na" if value is None else format(value, spec)
