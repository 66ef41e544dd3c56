"""The faults that befall the daemon's own machine in a simulation."""

import errno
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from stationd.errors import FileError
from stationd.store.journal import Journal, Kind
from stationd_sim.fault_file import Fault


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
        def __init__(self, folder: Path, stem: str) -> None:
            require_room(folder)
            super().__init__(folder, stem)

        def append(self, kind: Kind, payload: bytes) -> None:
            require_room(self.path)
            super().append(kind, payload)

        def require_room(self) -> None:
            require_room(self.path)
            super().require_room()

    return FillingJournal if spells else Journal
