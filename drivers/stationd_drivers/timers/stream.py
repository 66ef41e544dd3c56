"""A timer that streams over TCP, as an FPGA can, in our own protocol (docs/timer-protocol.md).

It times shots, returns and the PPS at once, and opens the range gate itself.
"""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from stationd.devices import DeviceSetup, GateWindow, Input, Stamps
from stationd.earth.units import Ints
from stationd_drivers.timers.stamps import StampQueue, Unwrapper
from stationd_drivers.wire.link import LinkedDevice

MAGIC = b"STT1"
HELLO, SHOTS, RETURNS, LOUD_RETURNS, PPS, START, GATE, SHUT = 1, 2, 3, 4, 5, 16, 17, 18
WRAP_PS = 2**62

_HEAD = struct.Struct("<4sB3xII")  # magic, type, index of the first event, length
_CRC_BYTES = 4
_LARGEST_PAYLOAD = 2**20
_INPUTS = {SHOTS: Input.SHOT, RETURNS: Input.RETURN, LOUD_RETURNS: Input.RETURN, PPS: Input.PPS}
_SILENCE_S = 2.5


class Frame(NamedTuple):
    """One frame of the protocol, with a valid checksum."""

    type: int
    first: int  # the index of its first event
    payload: bytes


def encode(kind: int, payload: bytes = b"", index: int = 0) -> bytes:
    body = _HEAD.pack(MAGIC, kind, index, len(payload)) + payload
    return body + zlib.crc32(body).to_bytes(_CRC_BYTES, "little")


class StreamDecoder:
    """Cuts the stream into frames, and resynchronises by the magic and the checksum."""

    def __init__(self) -> None:
        self._rest = b""
        self._next_index: dict[Input, int] = {}
        self.lost = 0

    def forget_indices(self) -> None:
        """A timer that has restarted numbers its events afresh."""
        self._next_index.clear()

    def frames(self, data: bytes) -> list[Frame]:
        data, at, frames = self._rest + data, 0, []
        while (start := data.find(MAGIC, at)) >= 0 and start + _HEAD.size <= len(data):
            _, kind, index, size = _HEAD.unpack_from(data, start)
            end, at = start + _HEAD.size + size, start + 1
            if size > _LARGEST_PAYLOAD:
                continue
            if end + _CRC_BYTES > len(data):
                break
            if zlib.crc32(memoryview(data)[start:end]) == int.from_bytes(
                data[end : end + _CRC_BYTES], "little"
            ):
                frames.append(Frame(kind, index, data[start + _HEAD.size : end]))
                at = end + _CRC_BYTES
        self._rest = data[start if start >= 0 else max(at, len(data) - len(MAGIC) + 1) :]
        return frames

    def events(self, frame: Frame) -> tuple[Input, Ints, Ints | None] | None:
        """The frame's counts and amplitudes, less any that have come before."""
        which, width = _INPUTS.get(frame.type), 10 if frame.type == LOUD_RETURNS else 8
        if which is None or len(frame.payload) % width:
            return None
        count = len(frame.payload) // width
        ahead = (frame.first - self._next_index.get(which, frame.first) + 2**31) % 2**32 - 2**31
        self.lost, repeated = self.lost + max(ahead, 0), max(-ahead, 0)
        if repeated > count:
            return None
        self._next_index[which] = frame.first + count
        counts_ps = np.frombuffer(frame.payload, "<i8", count)[repeated:] & WRAP_PS - 1
        amplitude = np.frombuffer(frame.payload, "<u2", offset=8 * count)[repeated:].astype(
            np.int64
        )
        return (which, counts_ps, amplitude if width > 8 else None) if len(counts_ps) else None


class StreamTimer(LinkedDevice):
    """A streaming event timer, which is also the range gate."""

    max_rate_hz = 1e6

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 115_200)
        setup.refuse_options()
        self._queue, self._gate_open, self.lost = StampQueue(), False, 0

    def select(self, which: Input) -> None:
        """Every input is timed all the time."""

    def take(self) -> list[Stamps]:
        return self._queue.take()

    def open(self, window: GateWindow) -> None:
        if window.timer_count_ps is not None:
            self._gate_open = True
            self.link.write(
                encode(GATE, struct.pack("<Q4d", window.timer_count_ps % WRAP_PS, *window[1:5]))
            )

    def close(self) -> None:
        if self._gate_open:
            self._gate_open = False
            self.link.write(encode(SHUT))

    async def session(self) -> None:
        link, decoder, unwrapper = self.link, StreamDecoder(), Unwrapper(WRAP_PS)
        self._queue.era += 1
        link.write(encode(START))
        heard, greeted, name = link.now(), False, ""
        while abs(link.now().since(heard)) < _SILENCE_S:
            frames = decoder.frames(await link.read(_SILENCE_S))
            now = link.now()
            for frame in frames:
                if frame.type == HELLO:
                    if greeted:  # a second greeting means that the timer has restarted
                        self._queue.era += 1
                        decoder.forget_indices()
                    greeted = True
                    name = frame.payload[:80].decode(errors="replace")
                elif greeted and (found := decoder.events(frame)):
                    self._queue.put(found[0], *unwrapper.unwrap(found[1]), now, found[2])
                heard = now if greeted else heard
            if frames and greeted:
                self._queue.report(link, name)
            self.lost, decoder.lost = self.lost + decoder.lost, 0
        raise link.silence()
