"""Conditions that need an operator. Each is told once when it begins, and once when it ends."""

from collections.abc import Callable

import structlog

from stationd.bus.messages import Alarm, Message
from stationd.runtime.clock import Clock

log = structlog.get_logger()
Publish = Callable[[Message], None]


class Alarms:
    def __init__(self, clock: Clock, publish: Publish) -> None:
        self._clock, self._publish = clock, publish
        self.active: dict[str, str] = {}

    def set(self, source: str, cause: str | None) -> None:
        """None clears the alarm."""
        if cause == self.active.get(source):
            return
        if cause is None:
            text = self.active.pop(source)
            log.info("alarm cleared", source=source)
        else:
            text = self.active[source] = cause
            log.warning("alarm", source=source, cause=cause)
        time = self._clock.now().iso(3)
        self._publish(Alarm(time=time, source=source, active=cause is not None, message=text))
