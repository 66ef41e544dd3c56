"""Whether the host clock, which points the mount and names the seconds, can be trusted."""

from collections.abc import Callable

from stationd.control.services import Services
from stationd.devices import Instant
from stationd.devices.values import fresh

_STEP_S = 0.1
_READING_LASTS_S = 10.0
_HOST_OFF_S = 0.5
_SETTLE_S = 70.0  # the pulses that were dated before the step have aged out by then


class ClockWatch:
    """A step is seen against the monotonic clock, which is only ever slewed, as the host's is."""

    def __init__(self, services: Services, steady_s: Callable[[], float]) -> None:
        self._services, self._steady_s = services, steady_s
        self._last: tuple[Instant, float, float] | None = None
        self._net_s, self._stepped_at_s = 0.0, -_SETTLE_S
        self.stepped: str | None = None  # while it stands, no pass is taken

    def look(self) -> Instant:
        """Gives the time."""
        before_s, now = self._steady_s(), self._services.clock.now()
        after_s = self._steady_s()
        if self._last:
            # Each reading is bracketed, so that being held up between the two is no step.
            last, last_before_s, last_after_s = self._last
            gone_s = now.since(last)
            step_s = gone_s - min(max(gone_s, before_s - last_after_s), after_s - last_before_s)
            if abs(step_s) > _STEP_S:
                self._net_s, self._stepped_at_s = self._net_s + step_s, after_s
                self._tell(f"the host clock was stepped by {step_s:+.1f} s")
        self._last = now, before_s, after_s
        if self.stepped and after_s - self._stepped_at_s > _SETTLE_S:
            error = fresh(self._services.rig.clock.host_error_s, now, _READING_LASTS_S)
            if abs(self._net_s) < _STEP_S or (error and error.measured and not self.doubt(now)):
                self.accept()
            elif not (error and error.measured):
                self._tell(
                    f"the host clock was stepped by {self._net_s:+.1f} s; check it, then resume"
                )
        return now

    def unstepped(self, when: Instant) -> Instant:
        return when.plus(-self._net_s)

    def accept(self) -> None:
        """The clock is right as it now stands."""
        self._net_s = 0.0
        if self._steady_s() - self._stepped_at_s > _SETTLE_S:
            self._tell(None)

    def doubt(self, now: Instant) -> str | None:
        error = fresh(self._services.rig.clock.host_error_s, now, _READING_LASTS_S)
        if error is None:
            return "the clock is not known to be right"
        return "the host clock is wrong" if abs(error.value) > _HOST_OFF_S else None

    def _tell(self, trouble: str | None) -> None:
        self.stepped = trouble
        self._services.alarms.set("clock/step", trouble)
