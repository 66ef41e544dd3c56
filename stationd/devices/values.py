"""What passes between the daemon and its drivers."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Generic, NamedTuple, TypeVar

from stationd.earth.instant import Instant
from stationd.earth.units import Ints

T = TypeVar("T")


class Status(StrEnum):
    """Whether an instrument is working."""

    STARTING = "starting"
    OK = "ok"
    UNREACHABLE = "unreachable"
    FAULT = "fault"  # it answers, but cannot do its job


class Health(NamedTuple):
    """An instrument's status, with a line for the operator."""

    status: Status
    detail: str = ""  # what answered, or what is wrong and what to try


@dataclass(frozen=True, slots=True)
class Reading(Generic[T]):
    """A value and when it was true. A driver that loses its link withdraws its reading."""

    value: T
    time: Instant
    measured: bool = True  # False for a value that was only configured


def fresh(reading: Reading[T] | None, now: Instant, max_age_s: float) -> Reading[T] | None:
    """The reading, unless it is too old to act on, or dated ahead by a clock that has stepped."""
    return reading if reading and -0.1 <= now.since(reading.time) <= max_age_s else None


class Angles(NamedTuple):
    """A mount's position as its axes count it: azimuth may be below 0 or above 360."""

    az_deg: float
    el_deg: float


class Aim(NamedTuple):
    """Where the axes should be at `time`, and how they should be moving."""

    time: Instant
    az_deg: float
    el_deg: float
    az_rate_deg_s: float
    el_rate_deg_s: float
    az_travel_deg: tuple[float, float]  # however far a driver leads, it stays within these
    el_travel_deg: tuple[float, float]


class Input(StrEnum):
    """Which of a timer's inputs an event came from."""

    SIGNAL = "signal"  # whatever a device with one signal input is wired to
    SHOT = "shot"
    RETURN = "return"
    PPS = "pps"


@dataclass(frozen=True, slots=True)
class Stamps:
    """Events of one input, in order, on the instrument's own count: `base_ps + offsets_ps`."""

    input: Input
    base_ps: int
    offsets_ps: Ints
    received: Instant
    era: int  # changes whenever the count may have restarted, so that its tie to UTC is void
    amplitude: Ints | None = None  # on any linear scale, from 1 up


class GateWindow(NamedTuple):
    """The range gate to set. For a shot t seconds after `time`, its centre is a parabola in t."""

    time: Instant
    delay_ps: float
    rate_ps_s: float
    curve_ps_s2: float
    width_ps: float
    timer_count_ps: int | None = None  # `time` on the count of the timer that times the shots


class FirePlan(NamedTuple):
    """When to fire. Each run is its first shot and a count; with no runs, the laser runs freely."""

    period_ps: int
    runs: tuple[tuple[Instant, int], ...] = ()


class Interval(NamedTuple):
    """The time from a shot to the next stop. Host times bracket the stop, to identify the shot."""

    length_ps: int
    after: Instant
    before: Instant


class BeatCount(NamedTuple):
    """The mean frequency over a second that began on a PPS, and ended just before `received`."""

    frequency_hz: float
    received: Instant


class Altitude(StrEnum):
    """What an aircraft's altitude is measured against."""

    PRESSURE = "pressure"  # in the standard atmosphere: hundreds of metres from the truth
    GEOMETRIC = "geometric"  # above the ellipsoid


@dataclass(frozen=True, slots=True)
class Aircraft:
    """An aircraft as last reported. A value that the feed has not given is None."""

    address: str
    time: Instant  # when the position was true, by the host clock
    lat_deg: float
    lon_deg: float
    altitude_m: float | None
    altitude_kind: Altitude
    ring_m: float = 0.0  # with no bearing, it is roughly this far from that place
    speed_m_s: float | None = None  # over the ground
    track_deg: float | None = None
    climb_m_s: float | None = None
    callsign: str | None = None
    on_ground: bool = False  # as it says itself, which may be wrong
