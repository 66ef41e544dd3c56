"""How instruments are reached: in memory for virtual time, on a pty or TCP for real time."""

import asyncio
import os
import tty
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import cast

from stationd.devices import Connector

_MOST_UNSENT_BYTES = 16 * 2**20

Seconds = Callable[[], float]  # since the scenario's start


class Instrument(ABC):
    def __init__(self, now_s: Seconds) -> None:
        self.now_s = now_s
        self.send: Callable[[bytes], None] = lambda _: None  # nothing is plugged in
        self.powered = True  # False: the port is there, but nothing crosses it
        self._unread = b""

    @abstractmethod
    def receive(self, data: bytes) -> None: ...

    def lines(self, data: bytes) -> list[bytes]:
        """For text protocols: the lines that these bytes complete."""
        *lines, rest = (self._unread + data).split(b"\n")
        self._unread = rest[-65_536:]
        return [line.rstrip(b"\r") for line in lines]


class _MemoryTransport(asyncio.WriteTransport):
    def __init__(self, instrument: Instrument, protocol: asyncio.Protocol) -> None:
        super().__init__()
        self._instrument, self._open = instrument, True
        instrument.send = self._deliver
        self._protocol = protocol

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if self._open and self._instrument.powered:
            self._instrument.receive(bytes(data))

    def _deliver(self, data: bytes) -> None:
        if self._instrument.powered:
            self._protocol.data_received(data)

    def get_write_buffer_size(self) -> int:
        return 0

    def close(self) -> None:
        self._open, self._instrument.send = False, lambda _: None


def memory_wire(instrument: Instrument) -> Connector:
    async def connect(protocol: asyncio.Protocol) -> asyncio.WriteTransport:
        return _MemoryTransport(instrument, protocol)

    return connect


class _Client(asyncio.Protocol):
    def __init__(self, instrument: Instrument) -> None:
        self._instrument = instrument

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        wire = cast(asyncio.WriteTransport, transport)

        def send(data: bytes) -> None:
            if not wire.is_closing() and wire.get_write_buffer_size() < _MOST_UNSENT_BYTES:
                wire.write(data)

        self._instrument.send = send

    def data_received(self, data: bytes) -> None:
        self._instrument.receive(data)


async def serve_on_loopback(instrument: Instrument) -> tuple[asyncio.Server, str]:
    """The server, and the port that a driver should open."""
    server = await asyncio.get_running_loop().create_server(
        lambda: _Client(instrument), "127.0.0.1", 0
    )
    return server, f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}"


class Pty:
    """Serves an instrument on the running loop. A driver opens `path` as it would any port."""

    def __init__(self, instrument: Instrument) -> None:
        self._instrument = instrument
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)  # and it stays open, or our end would fail between drivers
        os.set_blocking(self._ours, False)
        self.path = os.ttyname(self._theirs)
        instrument.send = self._send
        asyncio.get_running_loop().add_reader(self._ours, self._read)

    def close(self) -> None:
        self._instrument.send = lambda _: None
        asyncio.get_running_loop().remove_reader(self._ours)
        os.close(self._ours)
        os.close(self._theirs)

    def _send(self, data: bytes) -> None:
        with suppress(BlockingIOError):  # as on a real line, what nobody reads is lost
            os.write(self._ours, data * self._instrument.powered)

    def _read(self) -> None:
        with suppress(BlockingIOError):
            self._instrument.receive(os.read(self._ours, 4096) * self._instrument.powered)
