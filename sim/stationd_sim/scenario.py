"""Everything that the simulated world is made from. With one seed it gives one result."""

from dataclasses import dataclass

from stationd.earth.atmosphere import Weather
from stationd.earth.instant import Instant
from stationd.earth.site import Site
from stationd.earth.units import Ints
from stationd.orbits.forecast import Forecast


@dataclass(frozen=True)
class Satellite:
    forecast: Forecast
    com_offset_m: float
    frequency_hz: float | None  # of its beacon


@dataclass(frozen=True)
class AxisSpec:
    start_deg: float
    max_rate_deg_s: float
    acceleration_deg_s2: float
    zero_deg: float = 0.0
    reversed: bool = False


@dataclass(frozen=True)
class GroundTarget:
    az_deg: float
    el_deg: float
    distance_m: float


@dataclass(frozen=True)
class Replay:
    """Events that the timer reports as they are, whatever the laser does. From the start."""

    shots_ps: Ints
    stops_ps: Ints


@dataclass(frozen=True)
class Scenario:
    start: Instant
    seed: int
    site: Site
    weather: Weather
    satellites: list[Satellite]
    time_bias_s: float
    range_bias_m: float
    az: AxisSpec
    el: AxisSpec

    wavelength_nm: float
    stream_timer: bool  # in place of two NPETs and a gate
    timer_rate_error: float
    ground_target: GroundTarget | None
    replay: Replay | None
    system_delay_ps: float
    delay_drift_ps_s: float
    walk_ps_per_decade: float
    backscatter_ps: float
    stops_per_shot: int
    divergence_urad: float
    jitter_ps: float
    return_rate: float
    noise_hz: float

    beat_hz: float
    divider: int
    frequency_offset_hz: float
    frequency_drift_hz_s: float
