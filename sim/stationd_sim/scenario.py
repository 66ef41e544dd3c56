"""Everything that the simulated world is made from. With one seed it gives one result."""

from dataclasses import dataclass

from stationd.earth.atmosphere import Weather
from stationd.earth.instant import Instant
from stationd.earth.site import Site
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
    system_delay_ps: int
    divergence_urad: float
    jitter_ps: float
    return_rate: float
    noise_hz: float

    beat_hz: float
    divider: int
    frequency_offset_hz: float
    frequency_drift_hz_s: float
