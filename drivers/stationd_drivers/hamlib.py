"""Any rotator or radio that Hamlib knows, through its rotctld and rigctld."""

import asyncio
import re
from contextlib import suppress
from typing import Annotated, NamedTuple

import msgspec

from stationd.devices import Angles, DeviceSetup, Reading
from stationd_drivers.mounts.rotator import Refusal, Rotator
from stationd_drivers.wire.link import Link, LinkedDevice, whole_line

_ANSWER_S = 2.5  # Hamlib retries its device before it gives up
_REST_S = 2.0
_NUMBER = re.compile(rb"(?m)^(\w+): (-?\d{1,12}(?:\.\d{1,9})?)\r?$")
_CAUSES = {
    -1: "the value is out of its range",
    -4: "its back end cannot do this",
    -5: "its device does not answer",
    -6: "it cannot reach its device",
    -8: "its device talks another protocol",
    -9: "its device refuses",
    -11: "its back end cannot do this",
    -21: "the value is out of its range",
}


class Answer(NamedTuple):
    code: int
    values: dict[bytes, float]


def find_answer(heard: bytes, name: bytes) -> Answer | None:
    """In the extended form, which names its command and always ends in a report."""
    found = re.search(rb"(?ms)^%s:(.*?)^RPRT (-?\d{1,4})\r?\n" % name, heard)
    if not found:
        return None
    return Answer(int(found[2]), {key: float(value) for key, value in _NUMBER.findall(found[1])})


async def _call(link: Link, name: bytes, *arguments: bytes) -> dict[bytes, float] | None:
    command = b" ".join([b"+\\" + name, *arguments]) + b"\n"
    answer = await link.ask(command, lambda heard: find_answer(heard, name), _ANSWER_S)
    if answer and answer.code:
        cause = _CAUSES.get(answer.code, f"error {answer.code}")
        raise Refusal(f"Hamlib failed in {name.decode()}: {cause}")
    return answer.values if answer else None


class Rotctld(Rotator):
    command_hz, grid_deg, name = 2.0, 0.01, "Hamlib rotctld"
    reach_deg = (-720.0, 720.0), (-90.0, 210.0)
    most_misses = 3

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 115_200)

    async def read(self) -> Reading[Angles] | None:
        values = await _call(self.link, b"get_pos") or {}
        if b"Azimuth" not in values or b"Elevation" not in values:
            return None
        return Reading(Angles(values[b"Azimuth"], values[b"Elevation"]), self.link.now())

    async def go(self, goal: Angles) -> None:
        if await _call(self.link, b"set_pos", *(b"%.2f" % each for each in goal)) is None:
            self._sent = None  # so that it is sent again at once

    async def stop(self) -> None:
        await _call(self.link, b"stop")


class RadioOptions(msgspec.Struct, forbid_unknown_fields=True):
    offset_hz: Annotated[float, msgspec.Meta(ge=-1e11, le=1e11)] = 0.0
    step_hz: Annotated[int, msgspec.Meta(ge=1, le=100_000)] = 10


class Rigctld(LinkedDevice):
    """Frequencies are those at the antenna; the radio's own are `offset_hz` higher."""

    _LARGEST_ROUNDING_HZ = 12_500

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 115_200)
        self._options = setup.read_options(RadioOptions)
        self._wanted_hz: int | None = None
        self._changed = asyncio.Event()
        self.tuned_hz: Reading[float] | None = None

    def tune(self, frequency_hz: float) -> None:
        step_hz = self._options.step_hz
        wanted_hz = round((frequency_hz + self._options.offset_hz) / step_hz) * step_hz
        if wanted_hz != self._wanted_hz:
            self._wanted_hz = wanted_hz
            self._changed.set()

    async def session(self) -> None:
        link, misses = self.link, 0
        try:
            mode = await link.insist(b"\\chk_vfo\n", whole_line(rb"(?:CHKVFO )?([01])"), 1.0)
            vfo = [b"currVFO"] * (mode[1] == b"1")
            self._wanted_hz = None
            self._changed.clear()
            while misses < 2:
                try:
                    misses = 0 if await self._exchange(vfo) else misses + 1
                except Refusal as refusal:
                    self.tuned_hz = self._wanted_hz = None
                    link.trouble(str(refusal))
                with suppress(TimeoutError):
                    async with asyncio.timeout(0 if misses else _REST_S):
                        await self._changed.wait()
            raise link.silence()
        finally:
            self.tuned_hz = None

    async def _exchange(self, vfo: list[bytes]) -> bool:
        """Between passes it only reads, and the dial is the operator's."""
        link, sent_hz = self.link, self._wanted_hz if self._changed.is_set() else None
        self._changed.clear()
        if sent_hz is not None and await _call(link, b"set_freq", *vfo, b"%d" % sent_hz) is None:
            self._changed.set()
            return False
        read_hz = (await _call(link, b"get_freq", *vfo) or {}).get(b"Frequency", -1)
        if read_hz <= 0:
            return False
        if sent_hz and abs(read_hz - sent_hz) > self._LARGEST_ROUNDING_HZ:
            raise Refusal("the radio does not take the frequency; is it locked, or out of band?")
        self.tuned_hz = Reading(read_hz - self._options.offset_hz, link.now())
        link.answered("Hamlib rigctld")
        return True
