"""A host clock has no 23:59:60. It shows 23:59:59 twice, and this carries time through that."""

from collections.abc import Callable

from stationd.earth.instant import Instant
from stationd.earth.units import PS_PER_DAY
from stationd.runtime.clock import Clock

_REMEMBERS_S = 60.0


class LeapClock:
    """The host clock, corrected during a leap second by a steady clock."""

    def __init__(self, host: Clock, steady_s: Callable[[], float]) -> None:
        self._host, self._steady_s = host, steady_s
        self._last = host.now(), steady_s()

    def now(self) -> Instant:
        now, at_s = self._host.now(), self._steady_s()
        last, last_s = self._last
        behind_s = at_s - last_s - now.since(last)
        # The host clock is also ahead for a moment, until the kernel next sets it back.
        if 0.5 < abs(behind_s) < 1.5 and at_s - last_s < _REMEMBERS_S:
            mended = now.plus(round(behind_s))
            now = mended if mended.utc()[1] >= PS_PER_DAY else now
        self._last = now, at_s
        return now
