"""The one clock that everything asks for the time."""

import time
from collections.abc import Callable
from typing import Protocol

from stationd.earth.instant import Instant


class Clock(Protocol):
    """A source of the present time."""

    def now(self) -> Instant: ...


class SystemClock:
    """The host's idea of UTC. It names seconds and points the mount; timers give the epochs."""

    def now(self) -> Instant:
        return Instant.from_unix_ns(time.time_ns())


class SetClock:
    """A clock that showed `start` when `seconds` gave `origin_s`, and has run with it since."""

    def __init__(self, start: Instant, seconds: Callable[[], float], origin_s: float) -> None:
        self._start, self._seconds, self._origin_s = start, seconds, origin_s

    def now(self) -> Instant:
        return self._start.plus(self._seconds() - self._origin_s)
