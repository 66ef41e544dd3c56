"""Plays the instrument's side of a recording of wire traffic."""

import asyncio
from contextlib import suppress

from stationd.devices.wire_file import Entry, Event
from stationd_sim.wire import Instrument, Seconds

_PATIENCE_S = 2.0  # for a command that the driver may never send this time


class Playback(Instrument):
    """A recorded instrument. Each answer waits for its command, then for its recorded delay."""

    def __init__(self, now_s: Seconds, entries: list[Entry]) -> None:
        super().__init__(now_s)
        self._entries, self._spoken = entries, asyncio.Event()
        self.opened = asyncio.Event()

    def connected(self) -> None:
        self.opened.set()

    def receive(self, data: bytes) -> None:
        self._unread = self._unread[-65_536:] + data
        self._spoken.set()

    async def play(self) -> None:
        await self.opened.wait()
        shift_s = self.now_s() - self._entries[0].time_s
        for index, (time_s, event, data) in enumerate(self._entries):
            if event is Event.OPENED:
                await self.opened.wait()
            elif event is Event.SENT:
                # A command that came with no pause for an answer, such as a move, may be missing.
                following = self._entries[index + 1 : index + 2]
                if not (following and following[0].event is Event.HEARD):
                    continue
                await self._await_command(data, time_s + shift_s + _PATIENCE_S)
            else:
                await asyncio.sleep(time_s + shift_s - self.now_s())
                if event is Event.LOST:
                    self.opened.clear()
                    self.hang_up()
                else:
                    self.send(data)
                continue
            shift_s = self.now_s() - time_s

    async def _await_command(self, command: bytes, deadline_s: float) -> None:
        """Commands are told apart by how they begin, since their numbers differ from run to run."""
        with suppress(TimeoutError):
            async with asyncio.timeout(deadline_s - self.now_s()):
                while command[:2] not in self._unread:
                    self._spoken.clear()
                    await self._spoken.wait()
        self._unread = b""
