"""The event timers of the shots and the returns, synchronised to UTC."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from stationd.config.station import Config
from stationd.control.features.laser.interval_epochs import IntervalDater
from stationd.control.timing.synchroniser import Synchroniser
from stationd.control.visit.active_visit import ActiveVisit
from stationd.control.visit.seam import StationPort
from stationd.devices import EventTimer, Input, Instant, IntervalTimer, Stamps
from stationd.errors import StationError

_SECTIONS = "timer", "shot_timer", "return_timer"
_RATE_SIGMAS = 5.0
_HOST_OFF_S = 0.5  # more than a receiver's messages can be late


def check_timers(config: Config, drivers: Mapping[str, Any]) -> None:
    for name in (name for name in _SECTIONS if name in drivers):
        if name != "return_timer" and isinstance(drivers[name], IntervalTimer):
            raise StationError(f"{name}: it gives no epochs, so it can only be [return_timer]")
        if config.ranging.fire_hz > drivers[name].max_rate_hz:
            raise StationError(
                f"ranging.fire_hz is {config.ranging.fire_hz:g}, but {name} can send only "
                f"{drivers[name].max_rate_hz:g} events a second"
            )


class Timers:
    """One timer with two inputs, or two timers, of which that of the returns may give intervals."""

    def __init__(self, port: StationPort) -> None:
        self._port, self._dater = port, IntervalDater()
        self._intervals: IntervalTimer | None = port.device("return_timer", IntervalTimer)
        self._timers: dict[str, EventTimer] = {
            name: timer
            for name in _SECTIONS
            if (timer := port.device(name)) and timer is not self._intervals
        }
        self._sync = Synchroniser(self._timers, partial(port.alarm, "pps/timers"), port.clock.now())
        self._rate_doubt: str | None = None
        self.rate_error: float | None = None

    @property
    def synchronised(self) -> bool:
        return self._sync.offsets_ps is not None

    @property
    def lost(self) -> dict[str, int]:
        lost = {name: timer.lost for name, timer in self._timers.items()}
        if self._intervals:
            lost["return_timer"] = self._intervals.lost + self._dater.lost
        return lost

    def count_ps(self, when: Instant) -> int | None:
        """What the timer of the shots counts at that instant."""
        offsets_ps = self._sync.offsets_ps
        return when.ps - next(iter(offsets_ps.values())) if offsets_ps else None

    def collect(self, now: Instant) -> Iterator[tuple[bool, Stamps, int]]:
        """Each batch of events, with whether they are stops and the offset to UTC."""
        host_error_s = self._port.host_error_s(now)
        for device, stamps in self._sync.collect(host_error_s):
            assert self._sync.offsets_ps
            offset_ps = self._sync.offsets_ps[device]
            yield device == "return_timer" or stamps.input is Input.RETURN, stamps, offset_ps
            if self._intervals and device == "shot_timer":
                self._dater.add_shots(stamps, offset_ps)
        if self._intervals:
            stops = self._dater.stops(self._intervals.take_intervals(), now)
            if stops and abs(host_error_s or 0) <= _HOST_OFF_S:
                yield True, stops, 0

    def synchronise(self, visit: ActiveVisit | None, now: Instant) -> None:
        wanted = bool(visit and visit.is_measuring(now))
        if self._timers and (offsets_ps := self._sync.update(wanted, now)):
            self._check_rate(now)
            if visit and wanted:
                visit.journal.note_offsets(offsets_ps)
                if self._rate_doubt:
                    visit.doubt(self._rate_doubt)
        for timer in self._timers.values():
            timer.select(Input.SIGNAL if self.synchronised else Input.PPS)
        if self._intervals:
            self._intervals.measure(self.synchronised)

    def _check_rate(self, now: Instant) -> None:
        if rate := self._sync.rate_error(now):
            self.rate_error, sigma = rate
            limit = max(self._port.config.ranging.max_timer_rate_error, _RATE_SIGMAS * sigma)
            doubt = f"the timer's rate is off the PPS by {self.rate_error:+.0e}"
            self._rate_doubt = doubt if abs(self.rate_error) > limit else None
            self._port.alarm("timer/rate", self._rate_doubt)
