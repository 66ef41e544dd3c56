"""An NPET event timer at 115200 baud. Left out: its pulser, user string and other baud rates."""

import re

import numpy as np

from stationd.earth.units import PS_PER_S, Ints
from stationd_sim.wire import Instrument, Seconds

_FRAME_PS = PS_PER_S // 830  # on the wire; an event that comes sooner is lost
_ENDLESS = 9999
_JITTER_PS = 0.9
_COMMAND = re.compile(rb"([a-z?])(\d{0,9})")


class Npet(Instrument):
    """An NPET event timer, with either of its two firmwares."""

    def __init__(
        self, now_s: Seconds, random: np.random.Generator, adi: bool = True, rate_error: float = 0.0
    ) -> None:
        super().__init__(now_s)
        self._random, self._adi, self._rate_error = random, adi, rate_error
        self._tick_ps = 10_000 if adi else 20_000
        self.origin_ps = int(random.integers(self._tick_ps << 48))  # its count at time zero
        self._binary = False
        self.stopped_ps: int | None = None  # its count has stopped, at this time
        self._input: int | None = None
        self._left = self._sequence = self._free_ps = self._since_ps = 0
        self._pending = {1: np.empty(0, np.int64), 2: np.empty(0, np.int64)}

    def pulses(self, which: int, times_ps: Ints) -> None:
        """Pulses on IN1 or IN2, in order. They may lie ahead."""
        self._pending[which] = np.concatenate([self._pending[which], times_ps])

    def flush(self) -> None:
        """Sends the epochs of the pulses that have come by now."""
        now_ps = int(self.now_s() * PS_PER_S)
        for which, times_ps in self._pending.items():
            if len(times_ps) and times_ps[0] <= now_ps:
                due = times_ps.searchsorted(now_ps, "right")
                self._pending[which] = times_ps[due:]
                if which == self._input:
                    self._report(times_ps[times_ps.searchsorted(self._since_ps) : due])

    def receive(self, data: bytes) -> None:
        for line in self.lines(data):
            self.flush()
            found = _COMMAND.fullmatch(line)
            letter, value = (found[1], int(found[2] or 0)) if found else (b"", 0)
            if (self._input is None or letter in (b"c", b"s")) and (
                answer := self._obey(line, letter, value)
            ):
                self.send(answer + b"\r\n")

    def _obey(self, line: bytes, letter: bytes, value: int) -> bytes | None:
        if letter == b"c":
            was, self._input = self._input, None
            return b"c1" if was else b"c0"
        if letter == b"?":
            return b"Firmware 03012019_ADI_v2" if self._adi else b"Firmware 2015"
        if letter == b"s":
            return bytes([bool(self._input) | (self._input == 2) << 1 | (not self._binary) << 2])
        if letter in (b"e", b"h") and value:
            self._input, self._left = 1 if letter == b"e" else 2, value
            self._since_ps = int(self.now_s() * PS_PER_S)
            return None
        if letter == b"a" and value < 2:
            self._binary = value == 0
        elif line == b"r1":
            self.origin_ps = -int(self.now_s() * PS_PER_S)
        else:
            return b"Bad Command!"
        return line

    def _report(self, times_ps: Ints) -> None:
        if self._left != _ENDLESS:
            times_ps = times_ps[: self._left]
            self._left -= len(times_ps)
            self._input = self._input if self._left else None
        if not len(times_ps):
            return
        numbers = self._sequence + np.arange(len(times_ps))
        self._sequence += len(times_ps)
        if times_ps[0] < self._free_ps or (times_ps[1:] - times_ps[:-1] < _FRAME_PS).any():
            kept = []
            for index, time_ps in enumerate(times_ps.tolist()):
                if time_ps >= self._free_ps:
                    kept.append(index)
                    self._free_ps = time_ps + _FRAME_PS
            times_ps, numbers = times_ps[kept], numbers[kept]
        else:
            self._free_ps = int(times_ps[-1]) + _FRAME_PS
        jitter_ps = _JITTER_PS
        if self.stopped_ps is not None:
            times_ps, jitter_ps = np.minimum(times_ps, self.stopped_ps), 0
        gain_ps = times_ps * self._rate_error
        counts_ps = times_ps + self.origin_ps + np.floor(gain_ps).astype(np.int64)
        coarse, rest_ps = np.divmod(counts_ps, self._tick_ps)
        fine = np.rint(self._random.normal(rest_ps + gain_ps % 1, jitter_ps) * 6.5536).astype(
            np.int64
        )
        coarse &= 2**48 - 1
        self.send(self._frames(numbers, coarse, fine) if self._binary else self._text(coarse, fine))

    def _frames(self, numbers: Ints, coarse: Ints, fine: Ints) -> bytes:
        frames = np.empty((len(numbers), 13), np.uint8)
        frames[:, 0], frames[:, 1], frames[:, 2] = 0x01, 0x0B, numbers & 0xFF
        frames[:, 3:9] = coarse[:, None] >> np.array([24, 32, 40, 0, 8, 16]) & 0xFF
        frames[:, 9:12] = (fine + 2**22 - 1)[:, None] >> np.array([0, 8, 16]) & 0xFF
        frames[:, 12] = np.bitwise_xor.reduce(frames[:, :12], axis=1)
        return frames.tobytes()

    def _text(self, coarse: Ints, fine: Ints) -> bytes:
        split = 2**30 if self._adi else 2**29
        rows = zip(coarse.tolist(), fine.tolist(), strict=True)
        return b"".join(b"%d %d %d\r\n" % (*divmod(ticks, split), part) for ticks, part in rows)
