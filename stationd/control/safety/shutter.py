"""Compares the shutter's sensed state with the permit."""

import asyncio

from stationd.control.health.alarms import Alarms
from stationd.control.health.faults import SHUTTER_LOST_OPEN, SHUTTER_STUCK_OPEN, Faults
from stationd.devices import Instant, Permit
from stationd.devices.values import fresh

_READING_LASTS_S = 0.5
_USUALLY_CLOSES_S = 0.5
_POLLS, _POLL_S = 20, 0.05
_MUST_CLOSE_S, _MUST_OPEN_S = 1.5, 3.0


class ShutterWatch:
    """What is known of the shutter, and the faults that follow from it."""

    def __init__(self, permit: Permit | None, faults: Faults, alarms: Alarms) -> None:
        self._permit, self._faults, self._alarms = permit, faults, alarms
        self.is_open: bool | None = None  # None if it is unknown, or there is none
        self.may_be_open = False  # it is, or it was when it was last heard of
        self._open_unpermitted_s = self._closed_permitted_s = self._unknown_s = 0.0

    @property
    def is_overdue(self) -> bool:
        """Whether it should have closed by now, though that is not yet a fault."""
        return self._open_unpermitted_s + self._unknown_s > _USUALLY_CLOSES_S

    def read(self, now: Instant) -> None:
        reading = fresh(self._permit.shutter_open, now, _READING_LASTS_S) if self._permit else None
        self.is_open = reading.value if reading else None
        if reading:
            self.may_be_open = reading.value

    async def await_closing(self, since: Instant) -> bool:
        """Waits up to a second for a later reading of closed. False if there is no shutter."""
        for _ in range(_POLLS if self._permit else 0):
            reading = self._permit.shutter_open if self._permit else None
            if reading and reading.time > since and not reading.value:
                break
            await asyncio.sleep(_POLL_S)
        return self._permit is not None

    def judge(self, permitted: bool, elapsed_s: float) -> None:
        """Once a tick. Time is summed by ticks, so a step of the clock cannot trip it."""
        if self.is_open is not None:  # a line that comes and goes must not hide a jam
            unpermitted = self.is_open and not permitted
            self._open_unpermitted_s = self._open_unpermitted_s + elapsed_s if unpermitted else 0.0
        stuck = "the shutter is open without a permit, so the beam may be on; check the shutter"
        self._faults.set(
            SHUTTER_STUCK_OPEN, stuck if self._open_unpermitted_s > _MUST_CLOSE_S else None
        )
        lost = self.is_open is None and self.may_be_open
        self._unknown_s = self._unknown_s + elapsed_s if lost else 0.0
        unknown = "the shutter was open when its box was last heard; check the box and its cable"
        self._faults.set(SHUTTER_LOST_OPEN, unknown if self._unknown_s > _MUST_CLOSE_S else None)
        shut = permitted and self.is_open is False
        self._closed_permitted_s = self._closed_permitted_s + elapsed_s if shut else 0.0
        if self._closed_permitted_s > _MUST_OPEN_S:
            cause = "the shutter stays closed under a permit; check it, and the interlock chain"
            self._alarms.set("permit/closed", cause)
        elif self.is_open:
            self._alarms.set("permit/closed", None)
