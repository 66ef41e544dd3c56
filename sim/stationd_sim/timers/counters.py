"""The SRS SR620 and the Keysight 53230A, in the modes that a station uses and no others."""

import re
from abc import abstractmethod
from collections import deque

import numpy as np

from stationd.earth.units import PS_PER_S, Ints
from stationd_sim.wire import Instrument, Seconds

_JITTER_PS = 25.0


class BeatCounter(Instrument):
    """A frequency counter. It needs time between one-second gates, so it skips every other PPS."""

    _armed_s: float | None = None
    _opened: float | None = None  # the beat's phase, in cycles
    _random: np.random.Generator
    _had_reference, _lost_reference = True, False
    has_reference = True
    frozen = False  # each result is the last one again

    def _watch_reference(self) -> None:
        """A loss is latched, until that is read."""
        self._lost_reference |= self._had_reference and not self.has_reference
        self._had_reference = self.has_reference

    def _take_loss(self) -> bool:
        lost, self._lost_reference = self._lost_reference, False
        return lost

    def pps(self, time_s: float, cycles: float | None) -> None:
        """With the beat's phase at that moment, if there is a beat."""
        opened, self._opened = self._opened, None
        if opened is not None and cycles is not None:
            self._counted((cycles - opened) * self._random.normal(1, _JITTER_PS / PS_PER_S))
        elif self._armed_s is not None and self._armed_s < time_s:
            self._opened = cycles
            if cycles is None:
                self._counted(None)

    @abstractmethod
    def _counted(self, frequency_hz: float | None) -> None: ...


class Sr620(BeatCounter):
    """An SRS SR620, measuring intervals or frequency."""

    byte_s = 11 / 9600
    _RANGES = {
        b"MODE": 6,
        b"ARMM": 12,
        b"SRCE": 3,
        b"SIZE": 10**6,
        b"AUTM": 1,
        b"CLCK": 1,
        b"CLKF": 1,
        b"DREL": 1,
    }

    def __init__(self, now_s: Seconds, random: np.random.Generator) -> None:
        super().__init__(now_s)
        self._random, self.rel = random, 0.0  # REL is taken from each result while DREL is 1
        self._settings = dict.fromkeys(self._RANGES, 0)
        self._result, self._events = b"0", 0x80
        self._starts_ps: deque[int] = deque(maxlen=1000)
        self._stops_ps: deque[int] = deque(maxlen=1000)

    def pulses(self, starts_ps: Ints, stops_ps: Ints) -> None:
        """On A and on B, in order. They may lie ahead."""
        self._starts_ps += starts_ps.tolist()
        self._stops_ps += stops_ps.tolist()

    def receive(self, data: bytes) -> None:
        for line in self.lines(data):
            self.later((len(line) + 1) * self.byte_s, self._hear, line)

    def _hear(self, line: bytes) -> None:
        self._watch_reference()
        if self._settings[b"MODE"] == 0 and self._armed_s is not None:
            self.catch_up()
            self._time_interval(self._armed_s * PS_PER_S)
        commands = filter(None, line.upper().replace(b" ", b"").split(b";"))
        if answers := [each for each in map(self._obey, commands) if each]:
            self.reply(b";".join(answers) + b"\r\n")

    def _time_interval(self, armed_ps: float) -> None:
        while self._starts_ps and self._starts_ps[0] < armed_ps:
            self._starts_ps.popleft()
        while self._starts_ps and self._stops_ps and self._stops_ps[0] <= self._starts_ps[0]:
            self._stops_ps.popleft()
        if self._starts_ps and self._stops_ps and self._stops_ps[0] < self.now_s() * PS_PER_S:
            length_ps = self._random.normal(self._stops_ps[0] - self._starts_ps[0], _JITTER_PS)
            self._finish(length_ps / PS_PER_S, 12)

    def _counted(self, frequency_hz: float | None) -> None:
        if frequency_hz and (self._settings[b"MODE"], self._settings[b"ARMM"]) == (3, 12):
            self._finish(frequency_hz, 11)

    def _finish(self, value: float, decimals: int) -> None:
        value -= self.rel if self._settings[b"DREL"] else 0
        mantissa, exponent = (b"%.*E" % (decimals, value)).split(b"E")
        if not self.frozen:
            self._result = b"%sE%d" % (mantissa, int(exponent))
        self._armed_s = None

    def _obey(self, command: bytes) -> bytes | None:
        name, rest = command[:4], command[4:]
        if command == b"*ESR?":
            events, self._events = self._events, 0
            return b"%d" % events
        if command == b"ERRS?":
            return b"2" if self._take_loss() or not self.has_reference else b"0"
        if name in self._RANGES and rest == b"?":
            return b"%d" % self._settings[name]
        if name in self._RANGES:
            if rest.isdigit() and len(rest) < 8 and int(rest) <= self._RANGES[name]:
                self._settings[name] = int(rest)
            else:
                self._events |= 0x10
        elif command in (b"STRT", b"STOP"):
            self._armed_s, self._opened = self.now_s() if command == b"STRT" else None, None
        elif command != b"ENDT":
            answer = {
                b"*IDN?": b"StanfordResearchSystems,SR620,00000,1.48",
                b"*STB?": b"%d" % (self._armed_s is None),
                b"XAVG?": self._result,
            }.get(command)
            self._events |= 0 if answer else 0x20
            return answer
        return None


class Keysight53230A(BeatCounter):
    """A Keysight 53230A, measuring frequency."""

    _SETTING = re.compile(
        rb"SENS:ROSC:SOUR (EXT|INT)|SENS:FREQ:MODE (REC|AUTO|CONT)|SENS:FREQ:GATE:SOUR TIME"
        rb"|(SENS:FREQ:GATE:TIME|TRIG:COUN|SAMP:COUN|SYST:TIM) [\d.E+]+"
        rb"|TRIG:SOUR (EXT|IMM)|TRIG:SLOP (POS|NEG)|FORM ASC"
    )
    _ON_THE_PPS = {b"SENS:FREQ:GATE:TIME": b"1", b"TRIG:SOUR": b"EXT", b"TRIG:SLOP": b"POS"}

    def __init__(self, now_s: Seconds) -> None:
        super().__init__(now_s)
        self._random, self._last_hz = np.random.default_rng(0), 0.0
        self.math_offset_hz = self.trigger_delay_s = 0.0
        self._settings: dict[bytes, bytes] = {}
        self._readings_hz: deque[float] = deque(maxlen=1_000_000)
        self._errors: deque[bytes] = deque(maxlen=20)

    def receive(self, data: bytes) -> None:
        self._watch_reference()
        for line in self.lines(data):
            if line.strip() and (answer := self._obey(line.upper().strip())):
                self.reply(answer + b"\n")

    def _counted(self, frequency_hz: float | None) -> None:
        if self._ON_THE_PPS.items() <= self._settings.items():
            if not self.frozen:
                self._last_hz = frequency_hz + self.math_offset_hz if frequency_hz else 9.91e37
            if self.trigger_delay_s:
                self.later(self.trigger_delay_s, self._readings_hz.append, self._last_hz)
            else:
                self._readings_hz.append(self._last_hz)

    def _obey(self, command: bytes) -> bytes | None:
        if command == b"*IDN?":
            return b"Agilent Technologies,53230A,MY00000000,simulated"
        if command == b"SYST:ERR?":
            return self._errors.popleft() if self._errors else b'+0,"No error"'
        if command == b"STAT:QUES:EVEN?":
            return b"+1024" if self._take_loss() else b"+0"
        if command == b"STAT:QUES:COND?":
            return b"+0" if self.has_reference else b"+1024"
        if command == b"R?" and (self._readings_hz or self._armed_s is not None):
            texts = (re.sub(rb"(E.)", rb"\g<1>0", b"%+.14E" % each) for each in self._readings_hz)
            block = b",".join(texts)
            self._readings_hz.clear()
            return b"#%d%d%s" % (len(str(len(block))), len(block), block)
        if command == b"R?":
            self._errors.append(b'-230,"Data corrupt or stale"')
        elif command in (b"INIT", b"ABOR"):
            self._armed_s, self._opened = self.now_s() if command == b"INIT" else None, None
            self._readings_hz.clear()
        elif command == b"*CLS":
            self._errors.clear()
            self._take_loss()
        elif command == b"CALC:STAT OFF":
            self.math_offset_hz = 0.0
        elif command == b"TRIG:DEL 0":
            self.trigger_delay_s = 0.0
        elif command == b"*RST" or command.startswith(b"CONF:FREQ"):
            self._settings, self._armed_s = {}, None
        elif self._SETTING.fullmatch(command):
            name, value = command.split()
            self._settings[name] = value
        else:
            self._errors.append(b'-113,"Undefined header"')
        return None
