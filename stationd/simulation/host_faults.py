"""The faults that befall the daemon's own machine in a simulation."""

import asyncio
import errno
import os
from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from stationd.devices import Device
from stationd.errors import FileError
from stationd.store.journal import Journal, Kind
from stationd_sim.faults.file import Fault


def crash_drivers(
    drivers: Mapping[str, Device], faults: Sequence[Fault], seconds: Callable[[], float]
) -> None:
    """Makes each driver raise an exception for as long as the scenario says."""

    async def run(real: Callable[[], Awaitable[None]], spells: list[Fault]) -> None:
        coming = [each.at_s for each in spells if seconds() < each.at_s + each.duration_s]
        try:
            async with asyncio.timeout(min(coming) - seconds() if coming else None) as limit:
                await real()
        except TimeoutError:
            if not limit.expired():
                raise
            raise RuntimeError("a simulated bug") from None

    for name, driver in drivers.items():
        if spells := [f for f in faults if (f.kind, f.device) == ("driver-crash", name)]:
            driver.run = partial(run, driver.run, spells)  # type: ignore[method-assign]


def journal_on_a_disk(faults: Sequence[Fault], seconds: Callable[[], float]) -> type[Journal]:
    """A journal whose disk is full when the scenario says."""
    spells = [
        (each.at_s, each.at_s + each.duration_s) for each in faults if each.kind == "full-disk"
    ]

    def require_room(path: Path) -> None:
        now_s = seconds()
        if any(first_s <= now_s < last_s for first_s, last_s in spells):
            raise FileError.at(path, None, f"cannot write: {os.strerror(errno.ENOSPC)}")

    class FillingJournal(Journal):
        """Refuses to write while the simulated disk is full."""

        def __init__(self, folder: Path, stem: str) -> None:
            require_room(folder)
            super().__init__(folder, stem)

        @classmethod
        def require_writable(cls, folder: Path) -> None:
            require_room(folder)
            super().require_writable(folder)

        def append(self, kind: Kind, payload: bytes) -> None:
            require_room(self.path)
            super().append(kind, payload)

        def require_room(self) -> None:
            require_room(self.path)
            super().require_room()

    return FillingJournal if spells else Journal
