"""What the operator has ordered. An emergency stop is a file, so that it outlasts the daemon."""

import os
from pathlib import Path

from stationd.control.services import Services
from stationd.errors import FileError

STOP_FILE = "STOPPED"


def _latch(path: Path) -> None:
    """The file is empty, so that even a full disk can nearly always take it."""
    try:
        path.touch()
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        cause = f"stopped, but a restart would undo it: {error.strerror}"
        raise FileError.at(path, None, cause) from None


def _release(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise FileError.at(path, None, f"still stopped: {error.strerror}") from None


class Orders:
    def __init__(self, services: Services) -> None:
        self._services, self._path = services, services.config.data_dir / STOP_FILE
        self.stopped = os.path.lexists(self._path)
        self.parked = self.calibrate = False
        self.wanted: str | None = None
        self._stops = 0

    async def stop(self) -> None:
        self.stopped, self._stops = True, self._stops + 1
        await self._services.executor.wait_on(_latch, self._path)

    async def resume(self) -> None:
        stops = self._stops
        await self._services.executor.wait_on(_release, self._path)
        if stops != self._stops:  # a stop that came meanwhile stands
            await self.stop()
            return
        self.stopped = self.parked = False
        self.wanted = None
