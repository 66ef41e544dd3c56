"""SPID's Rot2Prog, and the MD-01 and MD-02 in its mode."""

import re

from stationd.devices import Angles, DeviceSetup, Reading
from stationd_drivers.mounts.rotator import Rotator

ASK_STATUS, STOP = (b"W" + bytes(10) + bytes([code, 0x20]) for code in (0x1F, 0x0F))

_STATUS = re.compile(rb"W([\0-\t]{4})([\1\2\4\n])([\0-\t]{4})([\1\2\4\n]) ")
_ANSWER_S = 0.4
_PAUSE_S = 0.3  # that Hamlib leaves it after a command


def find_status(heard: bytes) -> tuple[Angles, tuple[int, int]] | None:
    """The angles, and each axis's pulses a degree."""
    if not (found := _STATUS.search(heard)):
        return None
    az, el = ((int("".join(map(str, found[at]))) - 3600) / 10 for at in (1, 3))
    return Angles(az, el), (found[2][0], found[4][0])


def encode_move(goal: Angles, pulses: tuple[int, int]) -> bytes:
    """Commands are in ASCII digits, though answers are not."""
    axes = zip(goal, pulses, strict=True)
    return b"W%s/ " % b"".join(b"%04d%c" % (round((360 + deg) * n), n) for deg, n in axes)


class Rot2Prog(Rotator):
    """A rotator behind a SPID Rot2Prog controller."""

    grid_deg, finest_deg, name = 1.0, 0.1, "SPID Rot2Prog"
    reach_deg = (-180.0, 540.0), (-20.0, 210.0)

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 600)
        self.command_hz = 1 / (self.link.wire_s(13 + 12 + 13) + _PAUSE_S)
        self._pulses = 1, 1

    async def read(self) -> Reading[Angles] | None:
        link = self.link
        asked = link.now().plus(link.wire_s(13))
        if not (status := await link.ask(ASK_STATUS, find_status, _ANSWER_S + link.wire_s(25))):
            return None
        # It counts a goal in its own pulses, so a damaged number would send it far astray.
        was, self._pulses = self._pulses, status[1]
        self.grid_deg = 1 / min(was)
        return Reading(status[0], asked) if was == self._pulses else None

    async def go(self, goal: Angles) -> None:
        await self.link.tell(encode_move(goal, self._pulses), _PAUSE_S)

    async def stop(self) -> None:
        await self.link.tell(STOP, _PAUSE_S)
