"""The laser, the range gate and the attenuator.

They stand for no real models. Each takes lines of text, and answers `OK` or `ERROR`:
`FIRE <period in ps> [<first instant in ps> <shots>]...` and `STOP`;
`GATE <instant in ps> <delay> <rate> <curve> <width>` and `SHUT`; `DB <attenuation>`.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from stationd.earth.units import PS_PER_S, Floats, Ints
from stationd_sim.wire import Instrument, Seconds

_COMMAND_LASTS_S = 3.0  # the laser and the gate give up on a silent host
_TRIGGER_JITTER_PS = 20_000
_JUMP_PS = 250_000


class _Commanded(Instrument):
    """An instrument that takes lines of text, and answers OK or ERROR."""

    def receive(self, data: bytes) -> None:
        for line in self.lines(data):
            word, *fields = line.split() or [b""]
            try:
                self._obey(word, fields)
                self.send(b"OK\n")
            except (ValueError, IndexError):
                self.send(b"ERROR\n")

    @abstractmethod
    def _obey(self, word: bytes, fields: list[bytes]) -> None: ...


class Laser(_Commanded):
    """A laser that fires when its plan says."""

    def __init__(self, now_s: Seconds, random: np.random.Generator, start_ps: int) -> None:
        super().__init__(now_s)
        self._random, self._start_ps = random, start_ps
        self._period_ps = self._lapses_ps = 0
        self._runs: list[tuple[int, int]] = []
        self._fired: list[Ints] = []
        self._done_ps = int(now_s() * PS_PER_S)

    def take_pulses_ps(self) -> Ints:
        """What it has fired since the last call."""
        self._catch_up()
        pulses_ps, self._fired = np.concatenate(self._fired), []
        return pulses_ps + self._random.integers(_TRIGGER_JITTER_PS, size=len(pulses_ps))

    def planned_ps(self, ahead_s: float) -> Ints:
        return self._between(self._done_ps, self._done_ps + int(ahead_s * PS_PER_S))

    def _obey(self, word: bytes, fields: list[bytes]) -> None:
        numbers = [int(field) for field in fields]
        if not (word == b"STOP" or (word == b"FIRE" and len(numbers) % 2 and numbers[0] > 0)):
            raise ValueError
        self._catch_up()
        self._period_ps, self._lapses_ps = (
            numbers[0] if numbers else 0,
            self._done_ps + int(_COMMAND_LASTS_S * PS_PER_S),
        )
        firsts_ps = (first - self._start_ps for first in numbers[1::2])
        self._runs = list(zip(firsts_ps, numbers[2::2], strict=True)) or [(0, 2**62)]

    def _catch_up(self) -> None:
        now_ps = int(self.now_s() * PS_PER_S)
        self._fired.append(self._between(self._done_ps, now_ps))
        self._done_ps = now_ps

    def _between(self, after_ps: int, until_ps: int) -> Ints:
        pulses, period_ps = [np.empty(0, np.int64)], self._period_ps
        for first_ps, count in self._runs if period_ps else []:
            low, high = (
                (each - first_ps) // period_ps + 1
                for each in (after_ps, min(until_ps, self._lapses_ps))
            )
            if max(low, 0) < min(high, count):
                pulses.append(first_ps + period_ps * np.arange(max(low, 0), min(high, count)))
        return np.concatenate(pulses)


class GateSetting:
    """A range gate's delay and width, as last commanded."""

    def __init__(self, now_s: Seconds) -> None:
        self._now_s, self._at_s, self._heard_s = now_s, 0.0, 0.0
        self._window: Sequence[float] = []
        # Shots are worked out some time after they are fired, but not with a gate that has jumped.
        self.catch_up: Callable[[], None] = lambda: None

    def set(self, at_s: float, window: Sequence[float]) -> None:
        """Delay, rate, curve and width; or nothing, to shut it."""
        old = self.opens_ps(np.array([at_s])) if window else None
        if old and window[3] >= old[1] and abs(old[0][0] + old[1] / 2 - window[0]) > _JUMP_PS:
            self.catch_up()
        self._at_s, self._window, self._heard_s = at_s, window, self._now_s()

    def opens_ps(self, times_s: Floats) -> tuple[Floats, float] | None:
        """How long after each shot it opens, and for how long."""
        if not self._window or self._now_s() - self._heard_s > _COMMAND_LASTS_S:
            return None
        (delay_ps, rate, curve, width_ps), since_s = self._window, times_s - self._at_s
        return delay_ps - width_ps / 2 + since_s * (rate + since_s * curve / 2), width_ps


class Gate(_Commanded):
    """A range gate with a port of its own."""

    def __init__(self, now_s: Seconds, start_ps: int) -> None:
        super().__init__(now_s)
        self._start_ps, self.setting = start_ps, GateSetting(now_s)

    def _obey(self, word: bytes, fields: list[bytes]) -> None:
        window = [float(field) for field in fields[1:]]
        if word == b"SHUT":
            self.setting.set(0, [])
        elif word == b"GATE" and len(window) == 4 and all(map(math.isfinite, window)):
            self.setting.set((int(fields[0]) - self._start_ps) / PS_PER_S, window)
        else:
            raise ValueError


class Attenuator(_Commanded):
    """A filter in front of the detector, of 0 to 40 dB."""

    transmission = 1.0

    def _obey(self, word: bytes, fields: list[bytes]) -> None:
        if word != b"DB" or not 0 <= float(fields[0]) <= 40:
            raise ValueError
        self.transmission = 10 ** (-float(fields[0]) / 10)
