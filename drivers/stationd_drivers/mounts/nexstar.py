"""A Celestron NexStar alt-azimuth mount, through its hand controller. It tracks by rate."""

import math
import re

from stationd.devices import Aim, Angles, DeviceSetup, Reading
from stationd_drivers.mounts.checked_mount import clip, extrapolate
from stationd_drivers.mounts.rotator import Rotator

_POSITION = re.compile(rb"(?<![0-9A-F])([0-9A-F]{8}),([0-9A-F]{8})#")
_AXES = 0x10, 0x11
_STOPS = [bytes([0x50, 2, axis, 0x24, 0, 0, 0, 0]) for axis in _AXES]
_NO_TRACKING = b"T\0"  # or it follows the stars whenever it is left alone
_ANSWER_S = 0.6
_BUSY_S = 3.5  # the longest that it may take during a go-to
_SETTLE_S = 1.0
_BRAKING_DEG_S2 = 1.0
_LONGEST_LEG_DEG = 120.0  # a go-to takes the shorter way round, whatever the cables


def find_position(heard: bytes) -> Angles | None:
    """The azimuth and elevation, each within ±180°."""
    found = _POSITION.search(heard)
    if not found:
        return None
    return Angles(*(math.remainder(int(each, 16) * 360 / 2**32, 360) for each in found.groups()))


def encode_goto(goal: Angles) -> bytes:
    return b"b%08X,%08X" % tuple(round(deg / 360 * 2**24) % 2**24 << 8 for deg in goal)


def encode_rate(axis: int, rate_deg_s: float) -> bytes:
    quarters = min(round(abs(rate_deg_s) * 3600 * 4), 0xFFFF)
    return bytes([0x50, 3, _AXES[axis], 7 if rate_deg_s < 0 else 6, *quarters.to_bytes(2), 0, 0])


class NexStar(Rotator):
    """A NexStar mount. It slews by go-to, and tracks by axis rates."""

    command_hz, grid_deg, fastest_deg_s = 4.0, 360 / 2**24, 10.0
    name, most_misses = "Celestron NexStar", 3
    reach_deg = (-720.0, 720.0), (-90.0, 90.0)
    respond_s, slack_deg, creep_deg, approach_deg = 0.75, 0.5, 5.0, 5.0

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 9600)
        self._az_deg = 0.0  # it counts within a turn, so the turns are counted here
        self._at_rate = self._in_goto = False

    async def session(self) -> None:
        try:
            # It has no watchdog, and may have run on with nobody there.
            await self._order(*_STOPS, _NO_TRACKING)
            self._at_rate = self._in_goto = False
            await super().session()
        finally:
            if self._at_rate:
                self.link.write(b"".join(_STOPS))

    async def read(self) -> Reading[Angles] | None:
        link = self.link
        if not (
            angles := await link.ask(b"z", find_position, _BUSY_S if self._in_goto else _ANSWER_S)
        ):
            return None
        if self.position:
            self._az_deg = self.position.value.az_deg
        az_deg = self._az_deg + math.remainder(angles.az_deg - self._az_deg, 360)
        return Reading(Angles(az_deg, angles.el_deg), link.now().plus(-link.wire_s(18)))

    async def chase(self, aim: Aim, position: Reading[Angles]) -> None:
        if not self._at_rate:
            await self._order(b"M", _NO_TRACKING)  # M ends a go-to
        self._at_rate, self._in_goto = True, False
        wanted, rates = extrapolate(aim, position.time), (aim.az_rate_deg_s, aim.el_rate_deg_s)
        for axis, travel_deg in enumerate((aim.az_travel_deg, aim.el_travel_deg)):
            at_deg = position.value[axis]
            rate = rates[axis] + _approach_rate_deg_s(wanted[axis] - at_deg)
            low, high = (_approach_rate_deg_s(edge_deg - at_deg) for edge_deg in travel_deg)
            await self._order(encode_rate(axis, clip(rate, (low, high))))
        self._expect(aim)  # only now, since the old rates hold while a slow line is retried

    async def go(self, goal: Angles) -> None:
        if self._at_rate:
            await self.stop()
        here_deg = self.position.value.az_deg if self.position else self._az_deg
        near_deg = here_deg - _LONGEST_LEG_DEG, here_deg + _LONGEST_LEG_DEG
        await self._order(_NO_TRACKING)  # the hand controller may have turned it on again
        self._in_goto = True
        await self._order(encode_goto(Angles(clip(goal.az_deg, near_deg), goal.el_deg)))

    async def stop(self) -> None:
        await self._order(b"M", *_STOPS)  # M alone does not end a rate
        self._at_rate = self._in_goto = False

    async def _order(self, *commands: bytes) -> None:
        for command in commands:
            # An echo of the command may itself hold a #.
            def done(heard: bytes, command: bytes = command) -> bool | None:
                return (
                    b"#" in heard.replace(command, b"") and not command.startswith(heard)
                ) or None

            await self.link.insist(command, done, _BUSY_S if self._in_goto else _ANSWER_S)


def _approach_rate_deg_s(off_deg: float) -> float:
    """A rate toward a mark, from which the axis can still stop on it."""
    rate = min(abs(off_deg) / _SETTLE_S, math.sqrt(_BRAKING_DEG_S2 * abs(off_deg)))
    return math.copysign(rate, off_deg)
