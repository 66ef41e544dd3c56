"""The NPET event timer of the Czech Technical University: signal on IN1, PPS on IN2."""

import re

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stationd.devices import DeviceSetup, Input, Stamps
from stationd.earth.units import Ints
from stationd_drivers.timers.stamps import StampQueue, Unwrapper, refuse_both_ends
from stationd_drivers.wire.link import LinkedDevice, LinkError

FRAME_BYTES = 13
_HEADER = b"\x01\x0b"
_FINE_ZERO = 2**22 - 1
_START = {Input.SIGNAL: b"e9999\n", Input.PPS: b"h9999\n"}  # 9999 means endless
_STOPPED = re.compile(rb"c[01]\r\n")
_QUIET_S = {Input.SIGNAL: 10.0, Input.PPS: 3.0}  # before asking whether it is still there
_ANSWER_S = 0.7
# Byte weights for the coarse count, which comes high word first, and for the fine one.
_WEIGHTS = np.zeros((FRAME_BYTES, 2), np.int64)
_WEIGHTS[3:9, 0] = [1 << 24, 1 << 32, 1 << 40, 1, 1 << 8, 1 << 16]
_WEIGHTS[9:12, 1] = [1, 1 << 8, 1 << 16]


class NpetDecoder:
    """Decodes binary epochs to picoseconds, and resynchronises by header and checksum."""

    def __init__(self, tick_ps: int) -> None:
        self._tick_ps, self._rest = tick_ps, b""
        self._sequence: int | None = None
        self.lost = 0

    def feed(self, data: bytes) -> Ints:
        data = self._rest + data
        frames, used = self._frames(np.frombuffer(data, np.uint8))
        self._rest = data[max(used, len(data) - FRAME_BYTES + 1) :]
        if not len(frames):
            return np.empty(0, np.int64)
        numbers = frames[:, 2].astype(np.int64)
        before = numbers[0] - 1 if self._sequence is None else self._sequence
        steps = (numbers - np.concatenate([[before], numbers[:-1]])) % 256
        self.lost += int(np.maximum(steps - 1, 0).sum())  # a step of none is a frame sent twice
        self._sequence = int(numbers[-1])
        coarse, fine = (frames @ _WEIGHTS).T
        return np.asarray(coarse * self._tick_ps + ((fine - _FINE_ZERO) * 10_000 + 32_768 >> 16))

    @staticmethod
    def _frames(data: np.ndarray) -> tuple[np.ndarray, int]:
        whole = len(data) // FRAME_BYTES * FRAME_BYTES
        frames = data[:whole].reshape(-1, FRAME_BYTES)
        if _valid(frames).all():
            return frames, whole
        windows = sliding_window_view(data, FRAME_BYTES)
        starts, end = [], 0
        for start in np.flatnonzero(_valid(windows)).tolist():
            if start >= end:  # a payload can look like a header
                starts.append(start)
                end = start + FRAME_BYTES
        return windows[starts], end


def _valid(frames: np.ndarray) -> np.ndarray:
    headed = (frames[:, 0] == _HEADER[0]) & (frames[:, 1] == _HEADER[1])
    return np.asarray(headed & (np.bitwise_xor.reduce(frames, axis=1) == 0))


class NpetTimer(LinkedDevice):
    """An NPET event timer. It times either its signal or the PPS, never both at once."""

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 115_200)
        setup.refuse_options()
        refuse_both_ends(setup)
        self.max_rate_hz = 830.0 * self.link.baud / 115_200
        self._queue, self._wanted = StampQueue(), Input.PPS
        self._name, self.lost = "NPET", 0

    def select(self, which: Input) -> None:
        if which != self._wanted:
            self._wanted = which
            self.link.wake()

    def take(self) -> list[Stamps]:
        return self._queue.take()

    async def session(self) -> None:
        link = self.link
        self._queue.era += 1
        await link.insist(b"c\n", _STOPPED.search, _ANSWER_S)
        name = (await link.insist(b"?\n", re.compile(rb"([ -~]+)\r\n").search, _ANSWER_S))[1]
        if name == b"Bad Command!":
            raise LinkError(
                "the NPET will not name its firmware, so its tick is unknown; restart it"
            )
        # The wrong tick would give a silent factor of two.
        tick_ps = 10_000 if b"ADI" in name else 20_000
        await link.insist(b"a0\n", re.compile(rb"a0\r\n").search, _ANSWER_S)
        self._name = f"NPET, {name.decode()}"
        self._queue.report(link, self._name)
        unwrapper = Unwrapper(tick_ps << 48)
        while True:
            await self._stream(self._wanted, NpetDecoder(tick_ps), unwrapper)

    async def _stream(self, which: Input, decoder: NpetDecoder, unwrapper: Unwrapper) -> None:
        """Times one input until the other is wanted, or it falls quiet."""
        link = self.link

        def keep(data: bytes) -> bool:
            counts_ps = decoder.feed(data)
            self.lost, decoder.lost = self.lost + decoder.lost, 0
            if len(counts_ps):
                self._queue.put(which, *unwrapper.unwrap(counts_ps), link.now())
                self._queue.report(link, self._name)
            return bool(len(counts_ps))

        link.write(_START[which])
        heard = link.now()
        while self._wanted == which and abs(link.now().since(heard)) < _QUIET_S[which]:
            if keep(await link.read(_QUIET_S[which])):
                heard = link.now()
        stopped = await link.insist(b"c\n", _STOPPED.search, _ANSWER_S)
        keep(stopped.string[: stopped.start()])
        if stopped[0].startswith(b"c0"):
            raise LinkError(
                "the NPET was not measuring, so it must have restarted; check its power"
            )
