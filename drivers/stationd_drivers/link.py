"""The link that drivers share: opening, time-outs, and reconnection with backoff."""

import asyncio
import errno
import os
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from typing import TypeVar
from urllib.parse import urlsplit

import serial
import serial_asyncio_fast

from stationd.devices import DeviceSetup, Health, Instant, Status
from stationd.errors import StationError

T = TypeVar("T")

_BACKOFF_S = (0.25, 5.0)
_CONNECT_S = 3.0
_MOST_BUFFERED_BYTES = 32 * 2**20
_ADVICE = {
    errno.ENOENT: "there is no such port; check the cable and the name",
    errno.EACCES: "permission denied; add this user to the port's group, usually dialout",
    errno.EBUSY: "another program has the port",
    errno.EAGAIN: "another program has the port",
}


class LinkError(StationError):
    """The instrument is gone or makes no sense. The link starts again."""


class _Receiver(asyncio.Protocol):
    def __init__(self) -> None:
        self.buffer = bytearray()
        self.closed = False
        self.waiter: asyncio.Future[None] | None = None

    def data_received(self, data: bytes) -> None:
        self.buffer += data
        del self.buffer[:-_MOST_BUFFERED_BYTES]
        self.wake()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed = True
        self.wake()

    def wake(self) -> None:
        if self.waiter and not self.waiter.done():
            self.waiter.set_result(None)


class Link:
    def __init__(self, setup: DeviceSetup, default_baud: int) -> None:
        if setup.port is None and setup.connector is None:
            raise StationError(f"{setup.name}.port is missing: this driver needs one")
        self._setup, self.baud = setup, setup.baud or default_baud
        self._port = setup.port or setup.name
        self._receiver = _Receiver()
        self._transport: asyncio.WriteTransport | None = None
        self._backoff_s = _BACKOFF_S[0]
        self.health = Health(Status.STARTING, f"{self._port}: opening")

    def now(self) -> Instant:
        return self._setup.clock.now()

    def wire_s(self, size: int) -> float:
        """How long so many bytes take."""
        return size * 10 / self.baud

    def answered(self, what: str) -> None:
        """The session calls this once the instrument has proved to be the right one."""
        self.health, self._backoff_s = Health(Status.OK, f"{self._port}: {what}"), _BACKOFF_S[0]

    async def keep(self, session: Callable[[], Awaitable[None]]) -> None:
        """Runs `session` on an open port, again and again."""
        while True:
            try:
                self._receiver = _Receiver()
                self._transport = await self._open()
                await session()
            except LinkError as error:
                self.health = Health(Status.UNREACHABLE, f"{self._port}: {error}")
            finally:
                if self._transport:
                    self._transport.close()
                self._transport = None
            await asyncio.sleep(self._backoff_s)
            self._backoff_s = min(2 * self._backoff_s, _BACKOFF_S[1])

    def write(self, data: bytes) -> None:
        """Sends now or never: an old command must not reach the instrument later."""
        if self._transport and not self._transport.get_write_buffer_size():
            self._transport.write(data)

    async def read(self, timeout_s: float) -> bytes:
        """Whatever has come. Nothing, if the time runs out or `wake` is called."""
        receiver = self._receiver
        if not (receiver.buffer or receiver.closed):
            loop = asyncio.get_running_loop()
            receiver.waiter = loop.create_future()
            timer = loop.call_later(timeout_s, receiver.wake)
            try:
                await receiver.waiter
            finally:
                timer.cancel()
        if receiver.closed and not receiver.buffer:
            raise LinkError("the port has gone; was it unplugged?")
        data = bytes(receiver.buffer)
        receiver.buffer.clear()
        return data

    def wake(self) -> None:
        self._receiver.wake()

    async def ask(
        self, command: bytes, find: Callable[[bytes], T | None], timeout_s: float
    ) -> T | None:
        """Sends a command, and reads until `find` sees its answer among whatever else comes."""
        self._receiver.buffer.clear()
        self.write(command)
        loop, heard = asyncio.get_running_loop(), b""
        deadline_s = loop.time() + timeout_s
        while True:
            heard += await self.read(deadline_s - loop.time())
            answer = find(heard)
            if answer is not None or loop.time() >= deadline_s - 1e-6:
                return answer

    async def insist(
        self, command: bytes, find: Callable[[bytes], T | None], timeout_s: float
    ) -> T:
        """Asks up to three times."""
        for _ in range(3):
            if (answer := await self.ask(command, find, timeout_s)) is not None:
                return answer
        raise self.silence()

    def silence(self) -> LinkError:
        return LinkError(f"no valid answer at {self.baud} baud; check the power, cable and driver")

    async def _open(self) -> asyncio.WriteTransport:
        if self._setup.connector:
            return await self._setup.connector(self._receiver)
        try:
            if self._port.startswith("socket://"):
                return await self._connect()
            transport, _ = await serial_asyncio_fast.create_serial_connection(
                asyncio.get_running_loop(),
                lambda: self._receiver,
                self._port,
                baudrate=self.baud,
                exclusive=True,
            )
        except (serial.SerialException, OSError, ValueError) as error:
            number = getattr(error, "errno", None)
            cause = _ADVICE.get(number, os.strerror(number)) if number and number > 0 else error
            raise LinkError(f"cannot open: {cause}") from None
        return transport

    async def _connect(self) -> asyncio.WriteTransport:
        """pyserial's own sockets block while they connect, and read a kilobyte at a time."""
        address, loop = urlsplit(self._port), asyncio.get_running_loop()
        if not (address.hostname and address.port):
            raise ValueError("a network port is written socket://HOST:PORT")
        try:
            async with asyncio.timeout(_CONNECT_S):
                return (
                    await loop.create_connection(
                        lambda: self._receiver, address.hostname, address.port
                    )
                )[0]
        except TimeoutError:
            raise ValueError("the host does not answer") from None


class LinkedDevice(ABC):
    """A driver on a Link. Subclasses supply `session`, which returns only by raising."""

    def __init__(self, setup: DeviceSetup, default_baud: int) -> None:
        self.link = Link(setup, default_baud)

    @property
    def health(self) -> Health:
        return self.link.health

    async def run(self) -> None:
        await self.link.keep(self.session)

    @abstractmethod
    async def session(self) -> None: ...


class Lines:
    """Cuts a stream into lines. Overlong ones are noise, and are dropped."""

    _LONGEST = 1024

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        *lines, rest = (self._rest + data).split(b"\n")
        self._rest = rest if len(rest) <= self._LONGEST else b"\0" * (self._LONGEST + 1)
        return [line.strip() for line in lines if len(line) <= self._LONGEST]
