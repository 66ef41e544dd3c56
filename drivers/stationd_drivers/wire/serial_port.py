"""A serial port on the event loop. pyserial only opens and closes it, and never on the loop.

pyserial's own `write` spins for as long as the line is stopped, even with a time-out of zero.
"""

import asyncio
import os
import termios
import time
from collections.abc import Callable
from contextlib import suppress

import serial

_READ_BYTES = 65_536
_DRAIN_S, _DRAIN_POLL_S = 1.0, 0.01


class SerialTransport(asyncio.WriteTransport):
    """Reads and writes an open port without waiting. `off_loop` runs a job that may block."""

    def __init__(
        self,
        port: serial.Serial,
        protocol: asyncio.Protocol,
        off_loop: Callable[[Callable[[], None]], object],
    ) -> None:
        super().__init__()
        self._port, self._protocol, self._off_loop = port, protocol, off_loop
        self._loop, self._fd = asyncio.get_running_loop(), port.fileno()
        self._unsent, self._closed = b"", False
        os.set_blocking(self._fd, False)
        self._loop.add_reader(self._fd, self._read)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if not self._closed:
            self._unsent += data
            self._send()

    def get_write_buffer_size(self) -> int:
        return len(self._unsent)

    def is_closing(self) -> bool:
        return self._closed

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._loop.remove_reader(self._fd)
            self._loop.remove_writer(self._fd)
            self._off_loop(self._release)
            self._loop.call_soon(self._protocol.connection_lost, None)

    def _read(self) -> None:
        try:
            data = os.read(self._fd, _READ_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self._protocol.data_received(data)
        else:  # a port that is ready with nothing to read has been unplugged
            self.close()

    def _send(self) -> None:
        try:
            self._unsent = self._unsent[os.write(self._fd, self._unsent) :]
        except BlockingIOError:
            pass
        except OSError:
            self.close()
            return
        if self._unsent:
            self._loop.add_writer(self._fd, self._send)
        else:
            self._loop.remove_writer(self._fd)

    def _release(self) -> None:
        """Lets the last command leave. What will not is discarded, or it would be sent later."""
        with suppress(OSError, termios.error):  # the port is gone
            deadline_s = time.monotonic() + _DRAIN_S
            while not self._unsent and self._port.out_waiting and time.monotonic() < deadline_s:
                time.sleep(_DRAIN_POLL_S)
            if self._unsent or self._port.out_waiting:
                self._port.reset_output_buffer()
        with suppress(OSError):
            self._port.close()
