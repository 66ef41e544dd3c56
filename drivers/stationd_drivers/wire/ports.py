"""Opens a device path, `socket://` or `rfc2217://`, and says in plain words why it cannot."""

import asyncio
import errno
import os
import queue
import socket
import termios
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar
from urllib.parse import urlsplit

import serial

from stationd.devices import Connector
from stationd.errors import StationError
from stationd_drivers.wire.serial_port import SerialTransport

T = TypeVar("T")

_CONNECT_S, _OPEN_S = 3.0, 10.0
_latest_jobs: dict[str, Future[Any]] = {}  # by port
_ADVICE = {
    errno.ENOENT: "there is no such port; check the cable and the name",
    errno.EACCES: "permission denied; add this user to the port's group, usually dialout",
    errno.EPERM: "permission denied; under systemd, allow the port with DeviceAllow=",
    errno.EBUSY: "another program has the port; stop that program",
    errno.EAGAIN: "another program has the port; stop that program",
    errno.ECONNREFUSED: "nothing listens there; is the server running, and on that port?",
    errno.ENOTTY: "this is not a serial port; check the name",
    errno.EISDIR: "this is not a serial port; check the name",
}


class LinkError(StationError):
    """The instrument is gone or makes no sense. The link starts again."""


async def open_port(
    port: str | Connector, protocol: asyncio.Protocol, **line: Any
) -> asyncio.WriteTransport:
    """`line` holds pyserial's settings."""
    try:
        if not isinstance(port, str):
            return await port(protocol)
        if port.startswith("socket://"):
            return await _connect(port, protocol)
        if port.startswith("rfc2217://"):
            return await _Rfc2217(port, protocol, line).opened()
        return await _open_serial(port, protocol, line)
    except (OSError, ValueError, OverflowError, termios.error) as error:
        raise LinkError(f"cannot open: {_cause(error)}") from None


def close_port(transport: asyncio.WriteTransport) -> None:
    """Lets the last command leave, unless the far end has stopped taking any.

    A plain close waits for that without end, keeps the port locked, and sends the old commands
    when the instrument returns.
    """
    if isinstance(transport, asyncio.Transport) and transport.get_write_buffer_size():
        transport.abort()
    transport.close()


def start_job(port: str, job: Callable[[], T], finish: bool = False) -> Future[T]:
    """Runs a blocking job on its own thread, since a hung job would clog the loop's pool.

    Python's exit waits for the job only with `finish`.
    """
    outcome: Future[T] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(job())
        except Exception as error:
            outcome.set_exception(error)

    _latest_jobs[port] = outcome
    threading.Thread(target=run, name=port, daemon=not finish).start()
    return outcome


async def _open_off_loop(port: str, job: Callable[[], T], timeout_s: float) -> T:
    """Waits first for the port's last job, so that a port which hangs costs only one thread."""

    def close_unwanted(late: Future[Any]) -> None:
        if not late.exception():
            start_job(port, late.result().close)

    async with asyncio.timeout(timeout_s):
        while port in _latest_jobs and not _latest_jobs[port].done():  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        outcome = start_job(port, job)
        try:
            return await asyncio.wrap_future(outcome)
        except asyncio.CancelledError:
            outcome.add_done_callback(close_unwanted)
            raise


async def _open_serial(
    port: str, protocol: asyncio.Protocol, line: dict[str, Any]
) -> asyncio.WriteTransport:
    job = partial(serial.serial_for_url, port, exclusive=True, **line)
    try:
        opened = await _open_off_loop(port, job, _OPEN_S)
    except TimeoutError:
        raise LinkError("cannot open: the port hangs; unplug it and plug it in again") from None
    return SerialTransport(opened, protocol, partial(start_job, port, finish=True))


def _cause(error: BaseException) -> str:
    """pyserial often hides the system's error behind its own."""
    for each in (error, error.__context__):
        if isinstance(each, socket.gaierror | UnicodeError):
            return "there is no host of that name; check the spelling"
        if isinstance(each, TimeoutError):
            return "the host does not answer; check its address, its power and the network"
        if each and each.args and isinstance(number := each.args[0], int) and number > 0:
            return _ADVICE.get(number, os.strerror(number))
    return str(error)


async def _connect(port: str, protocol: asyncio.Protocol) -> asyncio.WriteTransport:
    """pyserial's own sockets block while they connect, and read a kilobyte at a time."""
    address, loop = urlsplit(port), asyncio.get_running_loop()
    if not (address.hostname and address.port):
        raise ValueError("a network port is written socket://HOST:PORT")
    job = partial(socket.create_connection, (address.hostname, address.port), _CONNECT_S)
    wire = await _open_off_loop(port, job, _CONNECT_S)  # the look-up of a name has no time-out
    return (await loop.create_connection(lambda: protocol, sock=wire))[0]


class _Rfc2217(asyncio.WriteTransport):
    """An RFC 2217 port. pyserial's client blocks, so each direction has a thread."""

    def __init__(self, url: str, protocol: asyncio.Protocol, line: dict[str, Any]) -> None:
        super().__init__()
        self._loop, self._protocol = asyncio.get_running_loop(), protocol
        self._port = serial.serial_for_url(url, do_not_open=True, timeout=0.2, **line)
        self._unsent: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._outcome: asyncio.Queue[Exception | None] = asyncio.Queue()

    async def opened(self) -> asyncio.WriteTransport:
        threading.Thread(target=self._keep_writing, daemon=True).start()
        try:
            if error := await self._outcome.get():
                raise error
        except BaseException:
            self.close()
            raise
        return self

    def write(self, data: bytes | bytearray | memoryview) -> None:
        self._unsent.put(bytes(data))

    def get_write_buffer_size(self) -> int:
        """A few commands may be on their way to the thread; more mean that it is stuck."""
        return max(self._unsent.qsize() - 3, 0)

    def close(self) -> None:
        self._unsent.put(None)

    def _tell(self, callback: Any, argument: object) -> None:
        with suppress(RuntimeError):  # the loop has ended
            self._loop.call_soon_threadsafe(callback, argument)

    def _keep_writing(self) -> None:
        try:
            self._port.open()
        except Exception as error:  # pyserial raises many kinds; the caller must hear of each
            known = isinstance(error, OSError | ValueError)
            self._tell(self._outcome.put_nowait, error if known else OSError(str(error)))
            return
        threading.Thread(target=self._keep_reading, daemon=True).start()
        self._tell(self._outcome.put_nowait, None)
        with suppress(OSError):
            while (data := self._unsent.get()) is not None:
                self._port.write(data)
        self._port.close()

    def _keep_reading(self) -> None:
        with suppress(OSError):
            while True:
                if data := self._port.read(self._port.in_waiting or 1):
                    self._tell(self._protocol.data_received, data)
        self._tell(self._protocol.connection_lost, None)
