"""A Spectra-Physics Quanta-Ray, with its watchdog. Left out: the lamps' rate, and the error log."""

import numpy as np

from stationd.earth.units import PS_PER_S, Ints
from stationd_sim.wire import Instrument, Seconds

WARM_UP_S = 10.0
_JITTER_PS = 20_000
_NONE = np.empty(0, np.int64)
_LIT, _AT_VOLTAGE, _FIRED, _IN_CONTROL = 1 | 1 << 8 | 1 << 9, 1 << 11, 1 << 12, 1 << 23


class QuantaRay(Instrument):
    """A Quanta-Ray laser, which fires at its lamps' own rate."""

    byte_s = 11 / 9600

    def __init__(self, now_s: Seconds, random: np.random.Generator, fire_hz: float) -> None:
        super().__init__(now_s)
        self._random, self._period_ps = random, round(PS_PER_S / fire_hz)
        self._done_s = self._heard_s = now_s()
        self._lit_s: float | None = None
        self._fired: list[Ints] = []
        self.repeating, self.watchdog_s, self.faults = False, 0, 0
        self.inhibited = self.ignores_off = False

    @property
    def is_on(self) -> bool:
        self._run()
        return self._lit_s is not None

    def take_pulses_ps(self) -> Ints:
        self._run()
        if not self._fired:
            return _NONE
        pulses_ps, self._fired = np.concatenate(self._fired), []
        return np.asarray(pulses_ps + self._random.integers(_JITTER_PS, size=len(pulses_ps)))

    def planned_ps(self, ahead_s: float) -> Ints:
        return self._flashes_ps(self._done_s, self._done_s + (ahead_s if self.repeating else 0))

    def receive(self, data: bytes) -> None:
        for line in self.lines(data.replace(b"\n", b""), b"\r"):
            self._run()
            self._heard_s, (word, _, value) = self.now_s(), line.upper().strip().partition(b" ")
            if word == b"*STB?":
                self.reply(b"%d\n" % self._status())
            elif word == b"*IDN?":
                self.reply(b"Spectra Physics,QUANTA-RAY,simulated\n")
            elif word == b"ON" and self._lit_s is None and not self.faults:
                self._lit_s = self.now_s()
            elif word == b"LAMP" and value in (b"FIX", b"INH", b"EXT"):
                self.inhibited = value != b"FIX"  # nothing is wired to its trigger
            elif word == b"OFF" and not self.ignores_off:
                self._lit_s = None
            elif word == b"QSW" and value in (b"REP", b"SING"):
                self.repeating = value == b"REP"
            elif word == b"WATC" and value.isdigit() and len(value) < 4 and int(value) <= 110:
                self.watchdog_s = int(value)

    def _status(self) -> int:
        if self._lit_s is None:
            return _IN_CONTROL | self.faults
        warm = self.now_s() > self._lit_s + WARM_UP_S
        fired = warm and self.repeating and not self.inhibited
        return _IN_CONTROL | _LIT | (_AT_VOLTAGE if warm else 0) | (_FIRED if fired else 0)

    def _run(self) -> None:
        now_s = self.now_s()
        until_s = min(now_s, self._heard_s + self.watchdog_s) if self.watchdog_s else now_s
        if self._lit_s is not None and self.repeating and not (self.faults or self.inhibited):
            flashes_ps = self._flashes_ps(max(self._done_s, self._lit_s + WARM_UP_S), until_s)
            if len(flashes_ps):
                self._fired.append(flashes_ps)
        if until_s < now_s or self.faults:
            self._lit_s = None
        self._done_s = now_s

    def _flashes_ps(self, after_s: float, until_s: float) -> Ints:
        first, last = (int(each * PS_PER_S) // self._period_ps + 1 for each in (after_s, until_s))
        return np.arange(first, last) * self._period_ps if first < last else _NONE
