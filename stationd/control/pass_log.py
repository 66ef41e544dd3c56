"""A running pass's journal. A failure to write becomes a fault of the station, not a crash."""

import asyncio

import msgspec

from stationd.earth.units import Ints
from stationd.errors import StationError
from stationd.runtime.executor import Executor
from stationd.store import records
from stationd.store.journal import Journal, Kind

_SYNC_EVERY_S = 0.15


class PassLog:
    def __init__(self, journal: Journal, executor: Executor) -> None:
        self._journal, self._executor, self.path = journal, executor, journal.path
        self.failure: str | None = None

    def write(self, kind: Kind, payload: bytes) -> None:
        try:
            if self.failure is None:  # nothing after a torn record could be read
                self._journal.append(kind, payload)
        except StationError as error:
            self.failure = str(error)

    def note(self, kind: Kind, value: object) -> None:
        self.write(kind, msgspec.json.encode(value))

    def events(self, kind: Kind, epochs_ps: Ints, amplitude: Ints | None) -> None:
        if amplitude is not None:
            self.write(Kind.AMPLITUDES, records.pack_amplitudes(amplitude))
        self.write(kind, records.pack_epochs(epochs_ps))

    async def sync(self) -> None:
        """Syncs if there is something to, then waits until the next one is due."""
        if self._journal.dirty:
            try:
                await self._executor.wait_on(self._journal.sync)
            except StationError as error:
                self.failure = str(error)
        await asyncio.sleep(_SYNC_EVERY_S)

    async def close(self) -> None:
        await self._executor.wait_on(self._journal.close)
