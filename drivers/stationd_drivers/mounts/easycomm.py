"""EasyComm II and III, as in SatNOGS and many home-made rotators."""

import re

from stationd.devices import Angles, DeviceSetup, Reading
from stationd_drivers.mounts.rotator import Rotator

_ANSWER_S = 0.4
_WORD = re.compile(rb"(?<!\S)(AZ|EL)([+-]?\d{1,3}(?:\.\d{1,6})?)\s")
_BARE_PAIR = re.compile(rb"(?<!\S)\+(\d{1,3}\.\d{1,6})\s*([+-]\d{1,3}\.\d{1,6})\s")  # K3NG's


def find_position(heard: bytes) -> Angles | None:
    """The two words may share a line or not, and others may come between them."""
    if found := _BARE_PAIR.search(heard):
        return Angles(float(found[1]), float(found[2]))
    words = dict(_WORD.findall(heard))
    return Angles(float(words[b"AZ"]), float(words[b"EL"])) if len(words) == 2 else None


def encode_move(az_deg: float, el_deg: float) -> bytes:
    return b"AZ%.1f EL%.1f\n" % (az_deg + 0.0, el_deg + 0.0)


class EasyComm(Rotator):
    """A rotator that speaks EasyComm II or III."""

    command_hz, grid_deg, name = 4.0, 0.1, "EasyComm"
    reach_deg = (-360.0, 720.0), (-20.0, 200.0)

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 9600)

    async def read(self) -> Reading[Angles] | None:
        asked = self.link.now()
        angles = await self.link.ask(b"AZ EL \n", find_position, _ANSWER_S)
        return Reading(angles, asked) if angles else None

    async def go(self, goal: Angles) -> None:
        # An echo of this would pass for a position.
        await self.link.tell(encode_move(*goal), 0.1)

    async def stop(self) -> None:
        await self.link.tell(b"SA SE \n", 0.1)
