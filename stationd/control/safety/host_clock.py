"""Whether the host clock, which points the mount and names the seconds, can be trusted."""

import asyncio

from stationd.control.health.alarms import Alarms
from stationd.control.health.faults import CLOCK_STEPPED, Faults
from stationd.devices import Instant, TimeSource
from stationd.devices.values import fresh
from stationd.runtime.clock import Clock

_STEP_S = 0.1
_READING_LASTS_S = 10.0
_HOST_OFF_S = 0.5
_SETTLE_S = 70.0  # the pulses that were dated before the step have aged out by then


class HostClockWatch:
    """Detects a step of the host clock, by comparing it with the monotonic clock."""

    def __init__(self, clock: Clock, source: TimeSource, faults: Faults, alarms: Alarms) -> None:
        self._alarms = alarms
        self._clock, self._source, self._faults = clock, source, faults
        self._last: tuple[Instant, float, float] | None = None
        self._net_s, self._stepped_at_s = 0.0, -_SETTLE_S
        self._before_restart = self.stepped is not None  # so whether it was undone is not known

    @property
    def stepped(self) -> str | None:
        return self._faults.cause(CLOCK_STEPPED)

    def now(self) -> Instant:
        return self._clock.now()

    def look(self) -> Instant:
        """Gives the time, and checks that it has not stepped since the last look."""
        before_s, now, after_s = _steady_s(), self._clock.now(), _steady_s()
        if self._last:
            # Each reading is bracketed, so that being held up between the two is no step.
            last, last_before_s, last_after_s = self._last
            gone_s = now.since(last)
            step_s = gone_s - min(max(gone_s, before_s - last_after_s), after_s - last_before_s)
            if abs(step_s) > _STEP_S:
                self._net_s, self._stepped_at_s = self._net_s + step_s, after_s
                self._faults.set(CLOCK_STEPPED, f"the host clock was stepped by {step_s:+.1f} s")
        self._last = now, before_s, after_s
        if self.stepped and after_s - self._stepped_at_s >= _SETTLE_S:
            error = fresh(self._source.host_error_s, now, _READING_LASTS_S)
            undone = abs(self._net_s) < _STEP_S and not self._before_restart
            if undone or (error and error.measured and not self.doubt(now)):
                self.accept()
            elif not (error and error.measured):
                size = "before the restart" if self._before_restart else f"by {self._net_s:+.1f} s"
                cause = f"the host clock was stepped {size}; check it, then resume"
                self._faults.set(CLOCK_STEPPED, cause)
        return now

    def unstepped(self, when: Instant) -> Instant:
        return when.plus(-self._net_s)

    def accept(self) -> None:
        """Accepts the clock's present time as correct."""
        self._net_s, self._before_restart = 0.0, False
        if _steady_s() - self._stepped_at_s >= _SETTLE_S:
            self._faults.set(CLOCK_STEPPED, None)

    def compare_with_receiver(self, now: Instant) -> None:
        error = fresh(self._source.host_error_s, now, _READING_LASTS_S)
        if error and (is_off := abs(error.value) > _HOST_OFF_S) != (
            "clock/host" in self._alarms.active
        ):
            off = f"the host clock, which points the mount, is {error.value:+.1f} s from UTC"
            self._alarms.set("clock/host", off if is_off else None)

    def doubt(self, now: Instant) -> str | None:
        error = fresh(self._source.host_error_s, now, _READING_LASTS_S)
        if error is None:
            return "the clock is not known to be right"
        return "the host clock is wrong" if abs(error.value) > _HOST_OFF_S else None


def _steady_s() -> float:
    return asyncio.get_running_loop().time()
