"""The weather that ranges are corrected with, and that the bus is told of."""

from stationd.bus.messages import WeatherReport
from stationd.control.health.alarms import Publish
from stationd.devices import Instant, WeatherStation
from stationd.devices.values import fresh
from stationd.earth.atmosphere import standard_weather
from stationd.formats.crd.model import WeatherRecord

_READING_LASTS_S = 300.0
_PUBLISH_EVERY_S = 60.0


class WeatherLog:
    """Until the first reading it gives a standard atmosphere, marked as not measured."""

    def __init__(self, station: WeatherStation | None, height_m: float, publish: Publish) -> None:
        self._station, self._publish = station, publish
        self._latest = standard_weather(height_m)
        self._published: Instant | None = None

    def read(self, now: Instant) -> WeatherRecord:
        reading = fresh(self._station.weather, now, _READING_LASTS_S) if self._station else None
        if reading is None:
            return WeatherRecord(now, self._latest, measured=False)
        self._latest = air = reading.value
        if not self._published or abs(now.since(self._published)) >= _PUBLISH_EVERY_S:
            self._published = now
            self._publish(
                WeatherReport(
                    time=reading.time.iso(3),
                    pressure_hpa=air.pressure_hpa,
                    temperature_k=air.temperature_k,
                    humidity_percent=air.humidity_percent,
                    source="measured" if reading.measured else "fixed",
                )
            )
        return WeatherRecord(reading.time, air, reading.measured)
