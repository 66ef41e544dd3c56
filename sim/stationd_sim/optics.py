"""The laser, the range gate and the detector.

The laser and the gate stand for no real model. Each takes lines of text, and answers `OK`:
`FIRE <hz>`, `STOP`; `GATE <instant in ps> <delay> <rate> <curve> <width>`, `SHUT`.
"""

import math
from contextlib import suppress

import numpy as np

from stationd.earth.units import PS_PER_S, Floats, Ints
from stationd_sim.scenario import Scenario
from stationd_sim.sky import AIM, FLIGHT_S, Sight
from stationd_sim.wire import Instrument, Seconds

_COMMAND_LASTS_S = 3.0  # both give up on a silent host
_TRIGGER_JITTER_PS = 20_000


class _Commanded(Instrument):
    """Holds the numbers of its last command."""

    def __init__(self, now_s: Seconds, on: bytes, off: bytes, count: int) -> None:
        super().__init__(now_s)
        self._on, self._off, self._count = on, off, count
        self._fields: list[bytes] = []
        self._heard_s = 0.0

    def setting(self) -> list[bytes]:
        return self._fields if self.now_s() - self._heard_s < _COMMAND_LASTS_S else []

    def receive(self, data: bytes) -> None:
        for line in self.lines(data):
            word, *fields = line.split() or [b""]
            answer = b"ERROR\n"
            with suppress(ValueError):
                known = (word, len(fields)) in ((self._on, self._count), (self._off, 0))
                if known and all(math.isfinite(float(field)) for field in fields):
                    self._fields, self._heard_s, answer = fields, self.now_s(), b"OK\n"
            self.send(answer)


class Laser(_Commanded):
    def __init__(self, now_s: Seconds, random: np.random.Generator) -> None:
        super().__init__(now_s, b"FIRE", b"STOP", 1)
        self._random = random

    def pulses_ps(self, from_s: float, to_s: float) -> Ints:
        rate_hz = float(setting[0]) if (setting := self.setting()) else 0
        if rate_hz <= 0:
            return np.empty(0, np.int64)
        period_ps = round(PS_PER_S / rate_hz)
        first, end = (int(each * PS_PER_S) // period_ps + 1 for each in (from_s, to_s))
        jitter_ps = self._random.integers(_TRIGGER_JITTER_PS, size=end - first)
        return np.asarray(np.arange(first, end) * period_ps + jitter_ps)


class Gate(_Commanded):
    def __init__(self, now_s: Seconds, start_ps: int) -> None:
        super().__init__(now_s, b"GATE", b"SHUT", 5)
        self._start_ps = start_ps

    def opens_ps(self, times_s: Floats) -> tuple[Floats, float] | None:
        """How long after each shot it opens, and for how long."""
        if not (setting := self.setting()):
            return None
        since_s = times_s - (int(setting[0]) - self._start_ps) / PS_PER_S
        delay_ps, rate, curve, width_ps = map(float, setting[1:])
        return delay_ps - width_ps / 2 + since_s * (rate + since_s * curve / 2), width_ps


def detect(
    scenario: Scenario,
    random: np.random.Generator,
    shots_ps: Ints,
    beam: Floats,
    sight: Sight | None,
    gate: Gate,
) -> Ints:
    """The stops of these shots. The detector is blind after the first photon in each gate."""
    times_s = shots_ps / PS_PER_S
    if (window := gate.opens_ps(times_s)) is None:
        return np.empty(0, np.int64)
    opens_ps, width_ps = window
    first_ps = np.full(len(shots_ps), np.inf)  # from the gate's opening
    if scenario.noise_hz:
        first_ps = random.exponential(PS_PER_S / scenario.noise_hz, len(shots_ps))
    if sight:
        truth = sight.truth(times_s)
        off_axis = truth[:, AIM] - beam
        lit = (off_axis * off_axis).sum(axis=1) < (scenario.divergence_urad * 1e-6 / 2) ** 2
        back_ps = truth[:, FLIGHT_S] * PS_PER_S + scenario.system_delay_ps - opens_ps
        back_ps += random.normal(0, scenario.jitter_ps, len(shots_ps))
        seen = lit & (random.random(len(shots_ps)) < scenario.return_rate) & (back_ps >= 0)
        first_ps = np.where(seen, np.minimum(first_ps, back_ps), first_ps)
    hit = first_ps < width_ps
    return np.asarray(shots_ps[hit] + np.rint(opens_ps[hit] + first_ps[hit]).astype(np.int64))
