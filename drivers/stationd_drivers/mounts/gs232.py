"""Yaesu's GS-232A and GS-232B, and their clones. Either's answers are understood."""

import re
from typing import NamedTuple

from stationd.devices import Angles, DeviceSetup, Reading
from stationd_drivers.mounts.rotator import Rotator
from stationd_drivers.wire.link import Refusal

_ANSWER_S = 0.4
# K3NG's firmware pads a negative elevation with zeros before its sign: EL=00-1.
_A = re.compile(rb"\+(0\d{3})(?: *(\+0\d{3}|-0\d{3}|[+-]0+-\d\d?))?")
_B = re.compile(rb"AZ= ?(-?\d{3,4})(?: *EL= ?(-?\d{3,4}|0*-\d\d?))?")
_REFUSED = re.compile(rb"\? ?>")
_MOST_REFUSALS = 3


class Reply(NamedTuple):
    """An answer to a position query. A refusal has no azimuth."""

    az_deg: int | None
    el_deg: int | None
    dialect: str = ""


def _signed(digits: bytes) -> int:
    return int(digits[max(digits.rfind(b"-"), 0) :])


def find_reply(heard: bytes) -> Reply | None:
    """The last finished one. A position outranks a refusal, which may be of an earlier command."""
    for line in reversed(re.split(rb"[\r\n]", heard)[:-1]):
        for dialect, pattern in (("A", _A), ("B", _B)):
            if found := pattern.fullmatch(line.strip()):
                return Reply(int(found[1]), _signed(found[2]) if found[2] else None, dialect)
    return Reply(None, None) if _REFUSED.search(heard) else None


def encode_move(az_deg: float, el_deg: float) -> bytes:
    return b"W%03d %03d\r" % (round(az_deg), round(el_deg))


class Gs232(Rotator):
    """A rotator behind a GS-232A or GS-232B controller."""

    command_hz, grid_deg = 4.0, 1.0
    reach_deg = (0.0, 450.0), (0.0, 180.0)

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 9600)
        self.command_hz = min(self.command_hz, 0.5 / self.link.wire_s(32))
        self._refusals = self._half_answers = 0

    async def read(self) -> Reading[Angles] | None:
        link, whole = self.link, b""

        def find(heard: bytes) -> Reply | None:
            nonlocal whole
            whole, reply = heard, find_reply(heard)
            return reply if reply and reply.az_deg is not None else None

        asked = link.now().plus(link.wire_s(3))
        reply = await link.ask(b"C2\r", find, _ANSWER_S + link.wire_s(20))
        if reply is None:  # some clones end their answer with nothing
            reply = find(whole + b"\r")
            reply = reply if reply and reply.el_deg is not None else None
        if reply is None or reply.az_deg is None:
            return None
        if reply.el_deg is None:
            self._half_answers += 1
            if self._half_answers < _MOST_REFUSALS:
                return None
            raise Refusal("the rotator gives an azimuth but no elevation; a mount needs both axes")
        self.name, self._half_answers = f"GS-232, in the {reply.dialect} dialect", 0
        return Reading(Angles(reply.az_deg, reply.el_deg), asked)

    async def go(self, goal: Angles) -> None:
        command = encode_move(*goal)
        refused = await self.link.ask(command, _REFUSED.search, 0.05 + self.link.wire_s(14))
        self._refusals = self._refusals + 1 if refused else 0
        if self._refusals >= _MOST_REFUSALS:
            raise Refusal(
                "the rotator refuses to move; is pointing.az_travel_deg wider than its travel?"
            )

    async def stop(self) -> None:
        await self.link.tell(b"S\r", 0.05)
