"""Waits that end early when the daemon is shutting down."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from stationd.control.safety.holds import Holds
from stationd.devices import Instant
from stationd.runtime.clock import Clock

DRAIN_S = 0.6  # for the last events to arrive, and the last commands to leave


class Waiter:
    """The one place where the sequence of visits sleeps, so that a command can wake it."""

    def __init__(self, clock: Clock, holds: Holds) -> None:
        self._clock, self._holds = clock, holds
        self._wake = asyncio.Event()
        self.exiting = False

    @property
    def must_leave(self) -> bool:
        """Whether any visit has to end now."""
        return self.exiting or self._holds.held is not None

    def exit(self) -> None:
        self.exiting = True
        self.wake()

    def wake(self) -> None:
        self._wake.set()

    async def until(self, when: Instant, done: Callable[[], bool] = bool) -> None:
        """Returns early at shutdown, or once `done`. It asks each second, and when it is woken."""
        while not (self.exiting or done()) and (left_s := when.since(self._clock.now())) > 1e-6:
            self._wake.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(min(left_s, 1)):
                    await self._wake.wait()
