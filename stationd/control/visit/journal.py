"""A running pass's journal. A failure to write becomes a fault of the station, not a crash."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

import msgspec

from stationd.earth.units import Ints
from stationd.errors import StationError
from stationd.registry import installed_features
from stationd.runtime.executor import Executor
from stationd.store import records
from stationd.store.journal import Journal, Kind

_SYNC_EVERY_S = 0.1  # which leaves the disk as long again


class VisitJournal:
    """Keeps the first failure to write in `failure`, and writes nothing after it."""

    def __init__(self, journal: Journal, executor: Executor) -> None:
        self._journal, self._executor, self.path = journal, executor, journal.path
        self.failure: str | None = None
        self._due_s = 0.0

    def write(self, kind: Kind, payload: bytes) -> None:
        try:
            if self.failure is None:  # nothing after a torn record could be read
                self._journal.append(kind, payload)
        except StationError as error:
            self.failure = str(error)

    def note(self, kind: Kind, value: object) -> None:
        self.write(kind, msgspec.json.encode(value))

    def note_named(self, name: str, value: object) -> None:
        declared = (each.records.get(name) for each in installed_features())
        if not any(kind and isinstance(value, kind) for kind in declared):
            raise LookupError(f"no feature declares a record {name!r} of {type(value).__name__}")
        self.write(Kind.NAMED, name.encode() + b"\n" + msgspec.json.encode(value))

    def note_offsets(self, offsets_ps: dict[str, int]) -> None:
        """What turns each device's count into UTC."""
        for device, offset_ps in offsets_ps.items():
            self.note(Kind.TIE, records.TieRecord(device, offset_ps))

    def events(self, kind: Kind, epochs_ps: Ints, amplitude: Ints | None) -> None:
        if amplitude is not None:
            self.write(Kind.AMPLITUDES, records.pack_amplitudes(amplitude))
        self.write(kind, records.pack_epochs(epochs_ps))

    async def sync(self) -> None:
        """Waits until a sync is due, and makes it if there is something to sync."""
        loop = asyncio.get_running_loop()
        await asyncio.sleep(self._due_s - loop.time())
        self._due_s = loop.time() + _SYNC_EVERY_S
        if self._journal.dirty:
            await self._await_disk(self._journal.sync)

    async def check_room(self) -> None:
        await self._await_disk(self._journal.require_room)

    async def close(self) -> None:
        """Even after a failure, what can be read of the journal is worth reducing."""
        await self._await_disk(self._journal.close)

    async def discard(self) -> None:
        """For a visit that measured nothing."""
        await self.close()
        with suppress(OSError):
            await self._executor.wait_on(self.path.unlink)

    async def _await_disk(self, job: Callable[[], None]) -> None:
        try:
            await self._executor.wait_on(job)
        except StationError as error:
            self.failure = self.failure or str(error)
