"""A port whose far end takes nothing more must still close, and forget what it was to send."""

import asyncio
import os
import threading

import serial

from stationd_drivers.ports import close_port, open_port


def test_a_port_held_up_by_its_handshake_closes_without_waiting(monkeypatch):
    release, discarded = threading.Event(), []
    monkeypatch.setattr(serial.Serial, "cts", False)
    monkeypatch.setattr(serial.Serial, "flush", lambda _: release.wait())  # as tcdrain would
    monkeypatch.setattr(serial.Serial, "reset_output_buffer", lambda _: discarded.append(True))

    async def main(path):
        lost, protocol = asyncio.Event(), asyncio.Protocol()
        monkeypatch.setattr(asyncio.Protocol, "connection_lost", lambda *_: lost.set())
        transport = await open_port(path, protocol, rtscts=True)
        await asyncio.sleep(0)
        transport.write(b"old command\n")
        close_port(transport)
        try:
            await asyncio.wait_for(lost.wait(), 60)
        finally:
            release.set()

    far, near = os.openpty()
    try:
        asyncio.run(main(os.ttyname(near)))
    finally:
        os.close(far)
        os.close(near)
    assert discarded
