"""The Keysight 53230A, counting the beat on channel 1 for a second from a PPS on Trig In.

Its gap-free mode is not used: there a reading lasts a number of cycles that it does not report,
so under Doppler the readings' times drift.
"""

import asyncio
import re
from collections import deque

from stationd.devices import BeatCount, DeviceSetup, Instant
from stationd_drivers.timers.repeats import FROZEN, Repeats
from stationd_drivers.wire.link import LinkedDevice, whole_line

SETTINGS = (
    b"ABOR",
    b"*CLS",
    b"CONF:FREQ (@1)",  # which resets the gate, so it comes first
    b"SENS:ROSC:SOUR EXT",
    b"SENS:FREQ:MODE REC",  # a plain mean over the gate
    b"SENS:FREQ:GATE:SOUR TIME",
    b"SENS:FREQ:GATE:TIME 1",
    b"TRIG:SOUR EXT",
    b"TRIG:SLOP POS",
    b"TRIG:DEL 0",
    b"CALC:STAT OFF",  # or readings could be scaled, offset or smoothed
    b"TRIG:COUN 1000000",
    b"SAMP:COUN 1",
    b"SYST:TIM 2.5",
    b"FORM ASC",
    b"INIT",
)
_NAME = whole_line(rb"[ -~]{1,30},(53230A,[ -~]{1,80})")
_ERROR = whole_line(rb'([+-]\d{1,5}),"([ -~]{0,255})"')
_BLOCK = whole_line(rb"#([1-9])(\d[ -~]*)")
_READING = re.compile(rb"[+-]\d\.\d{10,16}E[+-]\d{2,3}")
_ANSWER_S, _POLL_S, _CHECK_S = 1.0, 0.1, 2.0
_HIGHEST_HZ, _TIMED_OUT_HZ = 350e6, 9.91e37
_REGISTER, _BAD_TIMEBASE = whole_line(rb"\+\d{1,5}"), 1024
_STALE = -230  # it was asked for readings while it had none
_NO_REFERENCE = "the counter reports that it has no reference; check the 10 MHz at its rear"


def find_readings(heard: bytes) -> list[float] | None:
    """From a block of text, whose stated length must be right."""
    if not (found := _BLOCK(heard)):
        return None
    size, data = found[2][: int(found[1])], found[2][int(found[1]) :].rstrip()
    fields = data.split(b",") if data else []
    if size.isdigit() and int(size) == len(data) and all(map(_READING.fullmatch, fields)):
        return list(map(float, fields))
    return None


class Keysight53230A(LinkedDevice):
    """A Keysight 53230A as the Doppler counter."""

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 115_200)
        setup.refuse_options()
        self._counts: deque[BeatCount] = deque(maxlen=1000)
        self._emptied, self.lost = Instant(0), 0
        self._repeats = Repeats()

    def take_counts(self) -> list[BeatCount]:
        return [self._counts.popleft() for _ in range(len(self._counts))]

    async def session(self) -> None:
        link = self.link
        name = (await link.insist(b"*IDN?\n", _NAME, _ANSWER_S))[1].decode()
        while True:
            await link.tell(b"\n".join(SETTINGS) + b"\n", 0.1)
            while not (trouble := await self._error()):
                if self._repeats.frozen:
                    link.trouble(FROZEN)
                else:
                    link.answered(name)
                if trouble := await self._count():
                    break
            link.trouble(trouble)
            await asyncio.sleep(_CHECK_S)

    async def _lacks_reference(self) -> bool:
        """The condition register holds the state. The event register tells, once, of a loss."""
        for query in b"STAT:QUES:COND?\n", b"STAT:QUES:EVEN?\n":
            if int((await self.link.insist(query, _REGISTER, _ANSWER_S))[0]) & _BAD_TIMEBASE:
                return True
        return False

    async def _error(self) -> str | None:
        if await self._lacks_reference():
            return _NO_REFERENCE
        found = await self.link.insist(b"SYST:ERR?\n", _ERROR, _ANSWER_S)
        # With no satellite there is no beat, and each reading times out.
        if int(found[1]) == 0 or b"timeout" in found[2].lower():
            return None
        if int(found[1]) == _STALE:
            return (
                "the counter reports that it is not measuring; check that nobody else controls it"
            )
        return f"the counter reports error {int(found[1])}: {found[2].decode()}; see its manual"

    async def _count(self) -> str | None:
        """Polls for _CHECK_S. Readings carry no time, so only a prompt one can be dated."""
        link = self.link
        for _ in range(round(_CHECK_S / _POLL_S)):
            await asyncio.sleep(_POLL_S)
            asked = link.now()
            readings_hz = await link.ask(b"R?\n", find_readings, _ANSWER_S)
            if readings_hz is None:
                return None
            now, counted = link.now(), [each for each in readings_hz if each != _TIMED_OUT_HZ]
            prompt = len(readings_hz) == 1 and 0 <= now.since(self._emptied) < 0.3
            self._emptied = asked
            if not (prompt and counted and 1 <= counted[0] < _HIGHEST_HZ):
                self.lost += len(counted)
                continue
            if await self._lacks_reference():
                self.lost += 1
                return _NO_REFERENCE
            self._repeats.note(counted[0])
            if self._repeats.frozen:
                self.lost += 1
            else:
                self._counts.append(BeatCount(counted[0], now))
        return None
