"""What the air does to light: delay and bending."""

import math
from dataclasses import dataclass

import erfa
import numpy as np

from stationd.earth.site import Site
from stationd.earth.units import PS_PER_M, Floats

_ZERO_C_K = 273.15
# FCULa, IERS Conventions 2010, table 9.1. Columns: 1, temperature, cos(latitude), height.
_FCULA = np.array(
    [
        [12100.8e-7, 1729.5e-9, 319.1e-7, -1847.8e-11],
        [30496.5e-7, 234.6e-8, -103.5e-6, -185.6e-10],
        [6877.7e-5, 197.2e-7, -345.8e-5, 106.0e-9],
    ]
)
_CO2_FACTOR = 1 + 0.534e-6 * (375 - 450)  # the Conventions take 375 ppm
# The series in tan z fails near the horizon; between these elevations it hands over.
_SERIES_FROM_DEG, _SERIES_ONLY_DEG = 5.0, 10.0


@dataclass(frozen=True)
class Weather:
    """Pressure, temperature and humidity at the ground."""

    pressure_hpa: float
    temperature_k: float
    humidity_percent: float

    def __post_init__(self) -> None:
        for value, low, high, unit in (
            (self.pressure_hpa, 300, 1150, "hPa"),
            (self.temperature_k, 180, 335, "K"),
            (self.humidity_percent, 0, 100, "% humidity"),
        ):
            if not low <= value <= high:
                raise ValueError(f"{value:g} {unit} is outside {low} to {high}")

    @property
    def vapour_hpa(self) -> float:
        """The pressure of water vapour, by the CIPM formula for moist air."""
        t = self.temperature_k
        saturated_pa = math.exp(
            1.2378847e-5 * t**2 - 1.9121316e-2 * t + 33.93711047 - 6343.1645 / t
        )
        enhancement = 1.00062 + 3.14e-6 * self.pressure_hpa + 5.6e-7 * (t - _ZERO_C_K) ** 2
        return self.humidity_percent / 100 * enhancement * saturated_pa / 100


def standard_weather(height_m: float) -> Weather:
    """A mild day, at the standard atmosphere's pressure for that height."""
    return Weather(round(1013.25 * (1 - 2.2558e-5 * min(height_m, 9000)) ** 5.2559, 1), 283.15, 50)


def zenith_delay_m(
    site: Site, pressure_hpa: float, vapour_hpa: float, wavelength_nm: float
) -> float:
    """Mendes and Pavlis (IERS Conventions 2010, section 9.1.1)."""
    s2 = (1000 / wavelength_nm) ** 2
    dry = (0.01 * _CO2_FACTOR) * (
        19990.975 * (238.0185 + s2) / (238.0185 - s2) ** 2
        + 579.55174 * (57.362 + s2) / (57.362 - s2) ** 2
    )
    wet = 0.003101 * (295.235 + 3 * 2.6422 * s2 - 5 * 0.032380 * s2**2 + 7 * 0.004028 * s2**3)
    gravity = 1 - 0.00266 * math.cos(2 * math.radians(site.lat_deg)) - 2.8e-7 * site.height_m
    hydrostatic_m = 0.002416579 * dry * pressure_hpa
    return (hydrostatic_m + 1e-4 * (5.316 * wet - 3.759 * dry) * vapour_hpa) / gravity


def ground_flight_ps(distance_m: float, weather: Weather, wavelength_nm: float) -> float:
    """The two-way flight time along the ground, by Marini and Murray's group refractivity."""
    s2 = (1000 / wavelength_nm) ** 2
    dry = 80.343 * (0.9650 + 0.0164 * s2 + 0.000228 * s2**2) * weather.pressure_hpa
    return (
        distance_m
        * PS_PER_M
        * (1 + 1e-6 * (dry - 11.3 * weather.vapour_hpa) / weather.temperature_k)
    )


def fcula(site: Site, weather: Weather) -> Floats:
    """The three coefficients of the mapping function."""
    celsius = weather.temperature_k - _ZERO_C_K
    return np.asarray(_FCULA @ [1, celsius, math.cos(math.radians(site.lat_deg)), site.height_m])


def mapping(coefficients: Floats, sin_el: Floats) -> Floats:
    """Slant delay over zenith delay. FCULa is made for elevations above 3 degrees."""
    a, b, c = coefficients
    sin_el = np.maximum(sin_el, 0)
    return np.asarray((1 + a / (1 + b / (1 + c))) / (sin_el + a / (sin_el + b / (sin_el + c))))


class Atmosphere:
    """The air over one site, in one weather, at one wavelength. Elevations are geometric."""

    def __init__(self, site: Site, weather: Weather, wavelength_nm: float) -> None:
        self.weather = weather
        self.zenith_m = zenith_delay_m(
            site, weather.pressure_hpa, weather.vapour_hpa, wavelength_nm
        )
        celsius = weather.temperature_k - _ZERO_C_K
        self._fcula = fcula(site, weather)
        tan_rad, tan3_rad = erfa.refco(
            weather.pressure_hpa, celsius, weather.humidity_percent / 100, wavelength_nm / 1000
        )
        self._tan_rad, self._tan3_rad = float(tan_rad), float(tan3_rad)
        self._low_scale = self._series_deg(_SERIES_ONLY_DEG) / _saemundsson(_SERIES_ONLY_DEG)

    def mapping(self, sin_el: Floats) -> Floats:
        return mapping(self._fcula, sin_el)

    def delay_m(self, sin_el: Floats) -> Floats:
        """The one-way delay, as a length."""
        return self.zenith_m * self.mapping(sin_el)

    def refraction_deg(self, el_deg: float) -> float:
        """What to add to the elevation, for a source far above the air."""
        if el_deg >= _SERIES_ONLY_DEG:
            return self._series_deg(el_deg)
        low_deg = self._low_scale * _saemundsson(max(el_deg, -1))
        if el_deg <= _SERIES_FROM_DEG:
            return low_deg
        share = (el_deg - _SERIES_FROM_DEG) / (_SERIES_ONLY_DEG - _SERIES_FROM_DEG)
        return share * self._series_deg(el_deg) + (1 - share) * low_deg

    def _series_deg(self, el_deg: float) -> float:
        # The constants are for the apparent zenith distance, so solve for that.
        bend_rad = 0.0
        for _ in range(3):
            tan_z = math.tan(math.radians(90 - el_deg) - bend_rad)
            bend_rad = tan_z * (self._tan_rad + self._tan3_rad * tan_z * tan_z)
        return math.degrees(bend_rad)


def _saemundsson(el_deg: float) -> float:
    """The shape of refraction near the horizon."""
    return 1 / math.tan(math.radians(el_deg + 10.3 / (el_deg + 5.11)))
