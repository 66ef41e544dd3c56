"""Gathers what the timers, the counter and the weather station have measured."""

from collections.abc import Mapping

from stationd.bus.messages import WeatherReport
from stationd.control.daemon.services import Services
from stationd.control.timing.interval_epochs import IntervalDater
from stationd.control.timing.pps_sync import NotSynchronised, PpsSync, named_second
from stationd.control.visit.active_visit import PassRun
from stationd.devices import Counter, Input, Instant, Status
from stationd.devices.values import fresh
from stationd.earth.atmosphere import standard_weather
from stationd.formats.crd.model import WeatherRecord

_CLOCK_LASTS_S = 10.0
_WEATHER_LASTS_S = 300.0
_WEATHER_EVERY_S = 60.0
_TIE_PATIENCE_S = 20.0  # a TICC takes 12 s to start
_TIE_AHEAD_S = 1.0
_RATE_SIGMAS = 5.0
_HOST_OFF_S = 0.5  # more than a receiver's messages can be late


class Intake:
    def __init__(self, services: Services) -> None:
        self._services, self._instruments = services, services.instruments
        counters = {"counter": self._instruments.counter} if self._instruments.counter else {}
        groups: dict[str, Mapping[str, Counter]] = {
            "timers": self._instruments.timers,
            "counter": counters,
        }
        self._timings = {name: PpsSync(devices) for name, devices in groups.items() if devices}
        self._members = {name: list(devices) for name, devices in groups.items()}
        self._last_tied = dict.fromkeys(self._timings, services.clock.now())
        self.timer_rate_error: float | None = None
        self._dater = IntervalDater()
        self._reported: Instant | None = None
        standard = standard_weather(services.config.station.height_m)
        # Good enough for pointing until a reading comes.
        self.weather = WeatherRecord(services.clock.now(), standard, measured=False)

    @property
    def timers_tied(self) -> bool:
        return "timers" in self._timings and self._timings["timers"].offsets_ps is not None

    @property
    def lost(self) -> dict[str, int]:
        instruments = self._instruments
        lost = {name: timer.lost for name, timer in instruments.timers.items()}
        if instruments.interval_timer:
            lost["return_timer"] = instruments.interval_timer.lost + self._dater.lost
        if counter := instruments.counter or instruments.frequency_counter:
            lost["counter"] = counter.lost
        return lost

    def timer_count_ps(self, when: Instant) -> int | None:
        """What the timer of the shots counts at that instant."""
        offsets_ps = self._timings["timers"].offsets_ps
        return when.ps - next(iter(offsets_ps.values())) if offsets_ps else None

    def collect(self, run: PassRun | None, now: Instant) -> None:
        instruments, alarms = self._instruments, self._services.alarms
        host_error = fresh(instruments.clock.host_error_s, now, _CLOCK_LASTS_S)
        host_off = host_error is not None and abs(host_error.value) > _HOST_OFF_S
        if host_error and host_off != ("clock/host" in alarms.active):
            off = f"the host clock, which points the mount, is {host_error.value:+.1f} s from UTC"
            alarms.set("clock/host", off if host_off else None)
        for timing in self._timings.values():
            for device, stamps in timing.collect(host_error.value if host_error else None):
                if run and timing.offsets_ps:
                    run.take(device, stamps, timing.offsets_ps[device])
                    if instruments.interval_timer and device == "shot_timer":
                        self._dater.add_shots(stamps, timing.offsets_ps[device])
        if instruments.interval_timer:
            stops = self._dater.stops(instruments.interval_timer.take_intervals(), now)
            if stops and run and not host_off:
                run.take("return_timer", stops, 0)
        for count in (
            instruments.frequency_counter.take_counts() if instruments.frequency_counter else []
        ):
            if run and host_error:
                end = named_second(count.received.plus(-host_error.value))
                doubt = "its counts do not end on the clock's seconds; check the PPS and the clock"
                alarms.set("pps/counter", None if end else doubt)
                if end:
                    run.take_count(end.plus(-1), count.frequency_hz)

    def tie(self, run: PassRun | None, now: Instant) -> None:
        """A pass gets a new tie as it begins. Between passes the PPS is only watched."""
        begun = run if run and (run.on_ground or run.plan.start.since(now) < _TIE_AHEAD_S) else None
        for name, timing in self._timings.items():
            wanted = begun and (begun.ranging if name == "timers" else begun.doppler)
            if not wanted:
                timing.offsets_ps = None
            if timing.offsets_ps:
                self._last_tied[name] = now
            elif wanted or now.since(self._last_tied[name]) > _TIE_PATIENCE_S / 2:
                offsets_ps = self._measure(name, now)
                if begun and wanted and offsets_ps:
                    timing.offsets_ps = offsets_ps
                    begun.tied(offsets_ps)
                    if doubt := name == "timers" and self._services.alarms.active.get("timer/rate"):
                        begun.doubt(doubt)
        for timer in self._instruments.timers.values():
            timer.select(Input.SIGNAL if self.timers_tied else Input.PPS)
        if self._instruments.interval_timer:
            self._instruments.interval_timer.measure(self.timers_tied)

    def read_weather(self, run: PassRun | None, now: Instant) -> None:
        if self._instruments.weather is None:
            return
        reading = fresh(self._instruments.weather.weather, now, _WEATHER_LASTS_S)
        if reading is None:
            self.weather = WeatherRecord(now, self.weather.weather, measured=False)
        else:
            self.weather = WeatherRecord(reading.time, reading.value, reading.measured)
        if run:
            run.note_weather(self.weather)
        if reading and (not self._reported or abs(now.since(self._reported)) >= _WEATHER_EVERY_S):
            self._reported = now
            self._services.publish(
                WeatherReport(
                    time=reading.time.iso(3),
                    pressure_hpa=reading.value.pressure_hpa,
                    temperature_k=reading.value.temperature_k,
                    humidity_percent=reading.value.humidity_percent,
                    source="measured" if reading.measured else "fixed",
                )
            )

    def _measure(self, name: str, now: Instant) -> dict[str, int] | None:
        try:
            offsets_ps = self._timings[name].measure(now)
        except NotSynchronised as lack:
            healths = (self._instruments.all[device].health for device in self._members[name])
            if any(health.status is not Status.OK for health in healths):
                self._last_tied[name] = now  # the device has an alarm of its own
            elif now.since(self._last_tied[name]) > _TIE_PATIENCE_S:
                self._services.alarms.set(f"pps/{name}", str(lack))
            return None
        self._last_tied[name] = now
        self._services.alarms.set(f"pps/{name}", None)
        if name == "timers" and (rate := self._timings[name].rate_error(now)):
            self.timer_rate_error, sigma = rate
            limit = self._services.config.ranging.max_timer_rate_error
            wrong = abs(self.timer_rate_error) > max(limit, _RATE_SIGMAS * sigma)
            doubt = f"the timer's rate is off the PPS by {self.timer_rate_error:+.0e}"
            self._services.alarms.set("timer/rate", doubt if wrong else None)
        return offsets_ps
