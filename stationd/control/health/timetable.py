"""Small periodic jobs. Each runs just after a tick, and they are spread over the ticks."""

from collections.abc import Callable
from dataclasses import dataclass

from stationd.control.health.crashes import Crashes
from stationd.control.health.faults import Fault
from stationd.earth.instant import Instant

TICK_HZ = 50
_STAGGER_TICKS = 7  # it shares no factor with a second's ticks, so each job gets a tick of its own

Job = Callable[[Instant], None]


@dataclass(frozen=True, slots=True)
class _Entry:
    """A job, and the ticks on which it is due."""

    job: Job
    period_ticks: int
    first_tick: int
    on_crash: Fault | str


class Timetable:
    """Jobs that are due on the same tick run in the order in which they were added."""

    def __init__(self, crashes: Crashes) -> None:
        self._crashes = crashes
        self._entries: list[_Entry] = []

    def every(
        self, period_s: float, job: Job, on_crash: Fault | str, at_s: float | None = None
    ) -> None:
        """A period of 0 is every tick. `at_s` fixes the job's place within its period."""
        first = len(self._entries) * _STAGGER_TICKS if at_s is None else round(at_s * TICK_HZ)
        self._entries.append(_Entry(job, max(round(period_s * TICK_HZ), 1), first, on_crash))

    def run_due(self, now: Instant, tick: int, stride: int) -> None:
        """`stride` is the number of ticks until the next call."""
        for entry in self._entries:
            if (entry.first_tick - tick) % entry.period_ticks < stride:
                try:
                    entry.job(now)
                except Exception as error:
                    self._crashes.note(entry.on_crash, error)
