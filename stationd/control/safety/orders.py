"""What the operator has ordered. A stop and a park outlast the daemon."""

import asyncio
from pathlib import Path

from stationd.control.health.faults import PARKED_BY_OPERATOR
from stationd.control.health.saved_holds import SavedHolds, is_stopped, save_stop
from stationd.runtime.executor import Executor

PARKED = "the operator has parked the mount"


class Orders:
    """The operator's standing orders."""

    def __init__(self, data_dir: Path, executor: Executor, saved: SavedHolds) -> None:
        self._data_dir, self._executor, self._saved = data_dir, executor, saved
        self.stopped = is_stopped(data_dir)
        self.wanted: str | None = None
        self._stops = 0
        self._writing = asyncio.Lock()

    @property
    def parked(self) -> bool:
        return PARKED_BY_OPERATOR in self._saved.causes

    def park(self) -> None:
        self.wanted = None
        self._saved.set(PARKED_BY_OPERATOR, PARKED)

    def track(self, name: str | None) -> None:
        self.wanted = name
        self._saved.set(PARKED_BY_OPERATOR, None)

    def forget_target(self) -> None:
        self.wanted = None

    def stop(self) -> None:
        """Takes effect at once. `save_stop` then makes it last."""
        self.stopped, self._stops = True, self._stops + 1

    async def save_stop(self) -> None:
        async with self._writing:
            await self._executor.wait_on(save_stop, self._data_dir, True)

    async def resume(self) -> None:
        stops = self._stops
        async with self._writing:
            await self._executor.wait_on(save_stop, self._data_dir, False)
        if stops == self._stops:  # a stop that came meanwhile stands
            self.stopped = False
            self.track(None)
