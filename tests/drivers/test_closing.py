"""No port may hold up the event loop, or its pool of threads, as it opens, writes or closes."""

import asyncio
import os
import socket
import subprocess
import sys
import termios
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import serial

from stationd_drivers.wire import ports
from stationd_drivers.wire.ports import LinkError, close_port, open_port

# In a process of its own, since the fault is a loop that never comes back.
STOPPED_LINE = """
import asyncio, os, sys, termios
from stationd_drivers.wire.ports import close_port, open_port

async def main():
    far, near = os.openpty()
    transport = await open_port(os.ttyname(near), asyncio.Protocol())
    if sys.argv[1] == "flow control":
        termios.tcflow(near, termios.TCOOFF)
    for _ in range(100_000):
        transport.write(b"x")
    assert transport.get_write_buffer_size()
    close_port(transport)
    close_port(await open_port(os.ttyname(near), asyncio.Protocol()))

asyncio.run(main())
"""


@pytest.fixture
def pty():
    far, near = os.openpty()
    yield far, near, os.ttyname(near)
    os.close(far)
    os.close(near)


@pytest.mark.parametrize("cause", ["not reading", "flow control"])
def test_i7_a_stopped_line_blocks_no_write_and_the_port_opens_again(cause):
    subprocess.run([sys.executable, "-c", STOPPED_LINE, cause], check=True, timeout=60)


def test_what_a_stopped_line_held_is_sent_when_it_moves_but_not_after_closing(pty):
    async def main():
        transport = await open_port(path, asyncio.Protocol())
        termios.tcflow(near, termios.TCOOFF)
        transport.write(b"held;")
        termios.tcflow(near, termios.TCOON)
        assert await asyncio.to_thread(os.read, far, 100) == b"held;"
        termios.tcflow(near, termios.TCOOFF)
        transport.write(b"old;")
        close_port(transport)
        termios.tcflow(near, termios.TCOON)
        transport = await open_port(path, asyncio.Protocol())
        transport.write(b"last;")
        close_port(transport)
        assert await asyncio.to_thread(os.read, far, 100) == b"last;"

    far, near, path = pty
    asyncio.run(main())


def test_a_port_held_up_by_its_handshake_closes_and_discards_what_the_kernel_holds(
    monkeypatch, pty
):
    discarded = []
    monkeypatch.setattr("stationd_drivers.wire.serial_port._DRAIN_S", 0.05)
    monkeypatch.setattr(serial.Serial, "out_waiting", 12)  # a pty has no such queue
    monkeypatch.setattr(serial.Serial, "reset_output_buffer", lambda _: discarded.append(True))

    async def main():
        close_port(await open_port(pty[2], asyncio.Protocol(), rtscts=True))
        transport = await open_port(pty[2], asyncio.Protocol())
        assert discarded
        monkeypatch.undo()
        close_port(transport)

    asyncio.run(main())


@pytest.mark.parametrize(
    ("owner", "call", "advice"),
    [
        (socket, "getaddrinfo", "the host does not answer"),
        (serial.Serial, "open", "the port hangs"),
        (serial.Serial, "close", "the port hangs"),
    ],
)
def test_i7_a_call_that_hangs_takes_one_thread_and_none_of_the_daemons(
    monkeypatch, pty, owner, call, advice
):
    def hang(*_):
        threads.append(threading.current_thread())
        entered.set()
        release.wait(60)
        raise OSError

    async def main():
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(1))
        port = "socket://localhost:1" if owner is socket else pty[2]
        transport = await open_port(port, asyncio.Protocol()) if call == "close" else None
        monkeypatch.setattr(owner, call, hang)
        monkeypatch.setattr(ports, "_CONNECT_S", 0.05)
        monkeypatch.setattr(ports, "_OPEN_S", 0.05)
        try:
            if transport:
                close_port(transport)
            for _ in range(3):
                with pytest.raises(LinkError, match=advice):
                    await open_port(port, asyncio.Protocol())
            assert await asyncio.wait_for(asyncio.to_thread(entered.wait, 30), 30)
            assert len(threads) == 1
        finally:
            monkeypatch.undo()
            release.set()

    threads, entered, release = [], threading.Event(), threading.Event()
    asyncio.run(main())
    threads[0].join()
