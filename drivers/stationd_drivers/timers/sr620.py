"""The SRS SR620: an interval counter for the returns, or a frequency counter for the beat."""

import asyncio
from abc import abstractmethod
from collections import deque
from typing import Annotated

import msgspec

from stationd.devices import BeatCount, DeviceSetup, Instant, Interval
from stationd.earth.instant import parse_ps
from stationd_drivers.timers.repeats import FROZEN, Repeats
from stationd_drivers.wire.link import LinkedDevice, whole_line

_NUMBER = rb"-?\d{1,4}(?:\.\d{0,18})?(?:E-?\d{1,2})?"
_TWICE = whole_line(rb"(%s);(%s)" % (_NUMBER, _NUMBER))
_REGISTER = whole_line(rb"\d{1,3}")
_NAME = whole_line(rb"StanfordResearchSystems,(SR620,[ -~]{1,30})")
_ANSWER_S, _FROZEN_HOLDS_S = 0.4, 10.0
_IDLE, _BAD_COMMAND, _NO_CLOCK = 0x01, 0x30, 0x02
_MOST_KEPT = 1000
_NO_REFERENCE = "the SR620 has no reference; check the 10 MHz at its rear"


def find_result(heard: bytes) -> str | None:
    """There is no checksum, so the result is asked for twice. Empty if the two differ."""
    found = _TWICE(heard)
    return found and (found[1].decode() if found[1] == found[2] else "")


class Options(msgspec.Struct, forbid_unknown_fields=True):
    """The `options` table of an SR620."""

    reference_mhz: Annotated[int, msgspec.Meta(ge=5, le=10, multiple_of=5)] = 10


class _Sr620(LinkedDevice):
    """What the two uses of an SR620 share.

    The driver polls, since a measurement may never end. Input levels stay as the front panel has
    them.
    """

    _mode: bytes
    _poll_s: float
    _patience_s: float

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 9600, stopbits=2)
        self._five_mhz = setup.read_options(Options).reference_mhz == 5
        self._wanted, self.lost = True, 0
        self._repeats = Repeats()

    @abstractmethod
    def _keep(self, result: str, after: Instant, before: Instant) -> bool:
        """Takes a measurement that ended between these times, if it could be true."""

    async def session(self) -> None:
        link = self.link
        await link.tell(b"\nSTOP;ENDT\n", 0.1)
        name = (await link.insist(b"*IDN?\n", _NAME, _ANSWER_S + link.wire_s(50)))[1].decode()
        while True:
            # Repeated, since someone may use the front panel, or switch the SR620 off and on.
            await self._register(b"*ESR?")
            # DREL 0 clears an offset that would be taken from every result.
            settings = b"%s;SRCE 0;SIZE 1;AUTM 0;DREL 0;CLCK 1;" % self._mode
            if await self._register(settings + b"CLKF %d;*ESR?" % self._five_mhz) & _BAD_COMMAND:
                link.trouble("the SR620 refuses its settings; check the cable, and restart it")
            elif await self._register(b"ERRS?") & _NO_CLOCK:
                link.trouble(_NO_REFERENCE)
            else:
                self._report(name)
                if not self._wanted and self._repeats.frozen:
                    # The trouble stops the laser, and then no new result could clear it.
                    await asyncio.sleep(_FROZEN_HOLDS_S)
                    self._repeats = Repeats()
                if self._wanted:
                    if await self._measure(name):
                        continue
                    link.trouble(_NO_REFERENCE)
            await asyncio.sleep(1)

    def _report(self, name: str) -> None:
        if self._repeats.frozen:
            self.link.trouble(FROZEN)
        else:
            self.link.answered(name)

    async def _measure(self, name: str) -> bool:
        """Measures until a result takes too long. False if the SR620 lost its reference."""
        link = self.link
        began = checked = busy = link.now()
        command = b"STRT;*STB?"
        while self._wanted and abs(link.now().since(began)) < self._patience_s:
            asked = link.now()
            is_idle, command = await self._register(command) & _IDLE, b"*STB?"
            if not is_idle:
                busy = asked.plus(link.wire_s(6))
                await asyncio.sleep(self._poll_s - link.now().since(asked))
                continue
            began = link.now()
            timeout_s = _ANSWER_S + link.wire_s(60)
            result = await link.ask(b"XAVG?;XAVG?;STRT\n", find_result, timeout_s)
            if abs(began.since(checked)) > 1:
                checked = began
                if await self._register(b"ERRS?") & _NO_CLOCK:
                    await link.tell(b"STOP\n", 0)
                    return False
            if result:
                self._repeats.note(result)
                self._report(name)
            ended = began.plus(-link.wire_s(3))
            if not result or self._repeats.frozen or not self._keep(result, busy, ended):
                self.lost += 1
            busy = began.plus(link.wire_s(17))
        await link.tell(b"STOP\n", 0)
        return True

    async def _register(self, query: bytes) -> int:
        timeout_s = _ANSWER_S + self.link.wire_s(len(query))
        return int((await self.link.insist(query + b"\n", _REGISTER, timeout_s))[0])


class Sr620Timer(_Sr620):
    """An SR620 as the interval timer of the returns.

    The start diode on A, and the gated detector on B. One pulse is in flight at a time.
    """

    max_rate_hz = 10.0  # any faster, and the polls could not tell one shot from the next
    _mode, _poll_s, _patience_s = b"MODE 0;ARMM 1", 0.01, 3.0

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup)
        self._wanted = False
        self._intervals: deque[Interval] = deque(maxlen=_MOST_KEPT)

    def measure(self, wanted: bool) -> None:
        self._wanted = wanted

    def take_intervals(self) -> list[Interval]:
        return [self._intervals.popleft() for _ in range(len(self._intervals))]

    def _keep(self, result: str, after: Instant, before: Instant) -> bool:
        # After a shot with no return, it runs on to a later shot's.
        if valid := 0 < float(result) < self._patience_s + 1:
            self._intervals.append(Interval(parse_ps(result), after, before))
        return valid


class Sr620Counter(_Sr620):
    """An SR620 as the Doppler counter.

    The beat on A, and a PPS on EXT. Between gates it needs time, so it skips a second.
    """

    _mode, _poll_s, _patience_s = b"MODE 3;ARMM 12", 0.1, 5.0
    _HIGHEST_HZ = 300e6

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup)
        self._counts: deque[BeatCount] = deque(maxlen=_MOST_KEPT)

    def take_counts(self) -> list[BeatCount]:
        return [self._counts.popleft() for _ in range(len(self._counts))]

    def _keep(self, result: str, after: Instant, before: Instant) -> bool:
        # After a longer wait, it is not known which second this was.
        if valid := 1 <= float(result) < self._HIGHEST_HZ and before.since(after) < 0.3:
            self._counts.append(BeatCount(float(result), before))
        return valid
