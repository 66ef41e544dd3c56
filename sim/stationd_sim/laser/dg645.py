"""An SRS DG645, with the shots on its trigger and the detector's gate on output AB.

Left out: the outputs' levels. An aborted cycle is counted, but keeps its gate. A burst only
delays the gate.
"""

import re

import numpy as np

from stationd.earth.instant import format_ps, parse_ps
from stationd.earth.units import PS_PER_S, Floats
from stationd_sim.wire import Instrument, Seconds

_INSERTION_PS, _STEP_PS = 85_000, 5
_TRIGGERED, _DONE, _ABORTED, _UNLOCKED = 0x01, 0x04, 0x20, 0x40
_EXTERNAL = 3


class Dg645(Instrument):
    """A DG645 delay generator, triggered by the shots."""

    byte_s = 10 / 115_200

    def __init__(self, now_s: Seconds) -> None:
        super().__init__(now_s)
        # Each edge's reference, and its delay.
        self._delays_ps = dict.fromkeys(range(2, 10), (0, 0)) | {3: (2, 10_000)}
        self._modes = {"BURM": 0, "ADVT": 0}
        self._prescales = dict.fromkeys(range(5), 1)
        self._burst_delay_ps = self._triggers = 0
        self._arrived_s = 0.0
        self.timebase, self.own_rate_error = _EXTERNAL, 5e-6
        self._source = self._status = 0
        self._ends_s: float | None = None
        self._errors: list[int] = []
        self.aborted, self.locked = 0, True

    def opens_ps(self, times_s: Floats) -> tuple[Floats, float] | None:
        """Triggers it. How long after each shot the gate opens, and for how long."""
        if self._source != 1:
            return None
        self._triggers += 1
        if self._modes["ADVT"] and self._triggers % (self._prescales[0] * self._prescales[1]):
            return None
        if self._ends_s is not None and times_s[-1] < self._ends_s:
            return None  # the last cycle is still running
        scale = 1.0 if self.timebase == _EXTERNAL else 1 + self.own_rate_error
        late_ps = self._burst_delay_ps if self._modes["BURM"] else 0
        edges_ps = [(self._edge_ps(edge) + late_ps) * scale for edge in range(2, 10)]
        self._status |= _TRIGGERED
        self._ends_s = times_s[-1] + max(edges_ps) / PS_PER_S
        return np.full(len(times_s), edges_ps[0]), edges_ps[1] - edges_ps[0]

    def receive(self, data: bytes) -> None:
        now_s = self.now_s()
        self._arrived_s = max(self._arrived_s, now_s) + len(data) * self.byte_s
        self.later(self._arrived_s - now_s, self._hear, data)

    def _hear(self, data: bytes) -> None:
        commands = self.lines(re.sub(rb"[;\r]", b"\n", data))
        if self._source == 1 or b"TSRC" in data:
            self.catch_up()
        if self._ends_s is not None and self._ends_s < self.now_s():
            self._status, self._ends_s = self._status | _DONE, None
        for command in filter(None, commands):
            try:
                if answer := self._obey(command.upper().replace(b" ", b"").decode()):
                    self.reply(answer.encode() + b"\r\n")
            except (ValueError, KeyError):
                self._errors = [*self._errors[:19], 10]

    def _edge_ps(self, edge: int) -> int:
        reference, delay_ps = self._delays_ps[edge]
        return delay_ps + (self._edge_ps(reference) if reference else _INSERTION_PS)

    def _obey(self, command: str) -> str | None:
        name, rest = command[:4], command[4:]
        if command == "*IDN?":
            return "Stanford Research Systems,DG645,s/n000000,ver1.00.00E"
        if command == "INSR?":
            status, self._status = self._status, 0
            return str(status if self.locked else status | _UNLOCKED)
        if command == "TIMB?":
            return str(self.timebase)
        if command == "LERR?":
            return str(self._errors.pop(0) if self._errors else 0)
        if command in ("TSRC?", "*OPC?"):
            return str(self._source if name == "TSRC" else 1)
        if command.startswith("DLAY?"):
            reference, delay_ps = self._delays_ps[int(rest[1:])]
            return f"{reference},+{format_ps(delay_ps)}"
        if command == "*CLS":
            self._status, self._errors = 0, []
        elif name == "TSRC":
            self._source = range(7).index(int(rest))
        elif name in self._modes:
            self._modes[name] = range(2).index(int(rest))
        elif name == "BURD":
            self._burst_delay_ps = parse_ps(rest)
        elif name == "PRES":
            which, factor = map(int, rest.split(","))
            self._prescales[range(5).index(which)] = range(1, 2**30).index(factor) + 1
        elif name == "DLAY":
            edge, base, seconds = rest.split(",")
            if int(edge) not in self._delays_ps or int(base) not in (0, *range(2, int(edge))):
                raise ValueError
            if not 0 <= (delay_ps := parse_ps(seconds)) < 2000 * PS_PER_S:
                raise ValueError
            self._delays_ps[int(edge)] = int(base), round(delay_ps / _STEP_PS) * _STEP_PS
            if self._ends_s is not None:
                self._status, self._ends_s = self._status | _ABORTED, None
                self.aborted += 1
        else:
            self._errors = [*self._errors[:19], 111]
        return None
