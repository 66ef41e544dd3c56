"""Holds that outlast a restart: one small file for each, in the data folder (docs/files.md).

The file's existence is the hold, and its text only explains it. So even a full disk can nearly
always take one, and a damaged one still holds.
"""

import asyncio
import os
from contextlib import suppress
from pathlib import Path

from stationd.control.health.alarms import Alarms
from stationd.errors import FileError, printable
from stationd.runtime.executor import Executor
from stationd.store.folder import sync_names

FOLDER, STOP_FILE = "holds", "STOPPED"
_FIRST_LINE, _SUFFIX = "stationd hold 1", ".hold"
_LONGEST_BYTES = 1000
_RETRY_S = 5.0


def read_holds(data_dir: Path) -> dict[str, str]:
    """The cause of each saved hold, by its name."""
    folder = data_dir / FOLDER
    try:
        paths = sorted(path for path in folder.iterdir() if path.suffix == _SUFFIX)
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except OSError as error:
        raise FileError.at(folder, None, f"cannot read: {error.strerror}") from None
    return {printable(path.stem.replace(".", "/")): _cause(path) for path in paths}


def is_stopped(data_dir: Path) -> bool:
    return os.path.lexists(data_dir / STOP_FILE)


def save_stop(data_dir: Path, stopped: bool) -> None:
    path = data_dir / STOP_FILE
    try:
        path.touch() if stopped else path.unlink(missing_ok=True)
    except OSError as error:
        result = "stopped, but a restart would undo it" if stopped else "still stopped"
        raise FileError.at(path, None, f"{result}: {error.strerror}") from None
    sync_names(data_dir)


def _cause(path: Path) -> str:
    lines = []
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                lines = file.read(_LONGEST_BYTES).decode(errors="replace").splitlines()
    if len(lines) > 1 and lines[0] == _FIRST_LINE and lines[1].strip():
        return printable(lines[1])
    return f"{printable(path.name)} holds the station, and does not say why"


def _write(folder: Path, changes: dict[str, str | None]) -> None:
    for name, cause in changes.items():
        path = folder / f"{name.replace('/', '.')}{_SUFFIX}"
        try:
            if cause is None:
                path.unlink(missing_ok=True)
                continue
            folder.mkdir(exist_ok=True)
            path.touch()
        except OSError as error:
            problem = f"cannot write: {error.strerror}; a restart would not see this change"
            raise FileError.at(path, None, problem) from None
        with suppress(OSError):
            path.write_text(f"{_FIRST_LINE}\n{cause}\n", "utf-8")
    sync_names(folder, folder.parent)


class SavedHolds:
    """Keeps the files in step with the holds, off the event loop."""

    def __init__(self, data_dir: Path, executor: Executor, alarms: Alarms) -> None:
        self._folder, self._executor, self._alarms = data_dir / FOLDER, executor, alarms
        self.causes = read_holds(data_dir)
        self._on_disk = dict(self.causes)
        self._changed, self._writing = asyncio.Event(), asyncio.Lock()
        with suppress(OSError):  # now, since a folder needs room on the disk and a hold does not
            self._folder.mkdir(exist_ok=True)

    def set(self, name: str, cause: str | None) -> None:
        if cause is None:
            self.causes.pop(name, None)
        else:
            self.causes[name] = cause
        self._changed.set()

    async def save(self) -> bool:
        """Gives whether the disk is up to date. If it is not, there is an alarm."""
        async with self._writing:
            wanted, failure = dict(self.causes), None
            names = [*wanted, *self._on_disk]
            changes = {n: wanted.get(n) for n in names if wanted.get(n) != self._on_disk.get(n)}
            try:
                if changes:
                    await self._executor.wait_on(_write, self._folder, changes)
                self._on_disk = wanted
            except FileError as error:
                # Some may have been written, so each is done again.
                failure, self._on_disk = str(error), self._on_disk | dict.fromkeys(changes, "")
            self._alarms.set("holds", failure)
            return failure is None

    async def keep_saving(self) -> None:
        while await self._changed.wait():
            self._changed.clear()
            while not await self.save():  # noqa: ASYNC110 - only the disk can tell
                await asyncio.sleep(_RETRY_S)
