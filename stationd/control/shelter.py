"""The weather's verdict, and the dome that follows it."""

from stationd.control.services import Services
from stationd.devices import DomeState, Instant, WindAndRain
from stationd.devices.values import fresh

_READING_LASTS_S = 30.0
_STARTING_S = 30.0


class Shelter:
    def __init__(self, services: Services) -> None:
        self._services, self._dome = services, services.rig.dome
        sensor = services.rig.weather
        self._sensor = sensor if isinstance(sensor, WindAndRain) else None
        self._began = self._moved = services.clock.now()
        self._bad: tuple[Instant, str] | None = None
        self._wanted: DomeState | None = None
        self._silent: str | None = "the weather is not yet known" if sensor else None
        self.hold: str | None = None  # why the mount must park and the dome close

    def dome_state(self, now: Instant) -> DomeState | None:
        reading = fresh(self._dome.state, now, self._dome.lasts_s) if self._dome else None
        return reading.value if reading else None

    def dangers(self, now: Instant) -> list[str]:
        reasons = [why] if (why := self.hold or self._silent) else []
        if self._dome and not (self._wanted is self.dome_state(now) is DomeState.OPEN):
            reasons.append("the dome is not open")
        return reasons

    def update(self, now: Instant, needed: bool | None) -> None:
        """`needed` is whether there is work for an open dome. With None, only weather moves it."""
        limits, alarms = self._services.config.safety, self._services.alarms
        self._silent, bad = self._judge(now)
        if bad:
            self._bad = now, bad
        elif self._bad and abs(now.since(self._bad[0])) >= limits.weather_clear_s:
            self._bad = None
        # With no dome to close, a silent barometer costs the laser and no more.
        blind = self._silent if self._dome and abs(now.since(self._began)) > _STARTING_S else None
        self.hold = self._bad[1] if self._bad else blind
        alarms.set("weather/limit", self._bad[1] if self._bad else None)
        if self._dome is None:
            return
        is_safe = not (self.hold or self._silent)
        wanted = DomeState.OPEN if needed and is_safe else DomeState.CLOSED
        if wanted is not self._wanted and (self.hold or not (self._silent or needed is None)):
            self._wanted, self._moved = wanted, now
        if self._wanted:
            self._dome.open() if self._wanted is DomeState.OPEN else self._dome.close()
        if self._wanted is None or self.dome_state(now) is self._wanted:
            self._moved = now
        late = abs(now.since(self._moved)) > limits.dome_move_s
        alarms.set("dome/stuck", f"the dome is still not {self._wanted}" if late else None)

    def _judge(self, now: Instant) -> tuple[str | None, str | None]:
        """What is not known, and what is known to be bad."""
        limits, station = self._services.config.safety, self._services.rig.weather
        if station is None:
            return None, None
        air, sensor = fresh(station.weather, now, _READING_LASTS_S), self._sensor
        wind = fresh(sensor.wind_m_s, now, _READING_LASTS_S) if sensor else None
        rain = fresh(sensor.raining, now, _READING_LASTS_S) if sensor else None
        readings = {"wind": wind, "rain": rain}
        unheard = air is None or (sensor and any(readings.get(s) is None for s in sensor.senses))
        bad = None
        if rain and rain.value:
            bad = "rain"
        elif wind and wind.value > limits.max_wind_m_s:
            bad = f"wind above {limits.max_wind_m_s:g} m/s"
        elif air and air.value.humidity_percent > limits.max_humidity_percent:
            bad = f"humidity above {limits.max_humidity_percent:g} %"
        return "the weather station is silent" if unheard else None, bad
