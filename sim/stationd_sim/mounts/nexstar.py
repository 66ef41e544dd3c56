"""A Celestron NexStar's hand controller. Left out: equatorial commands."""

import math
import re

from stationd_sim.mounts.mount import Mount

_LENGTHS = {b"b": 18, b"B": 10, b"P": 8, b"T": 2, b"K": 2}
_CONSTANTS = {b"J": b"\x01", b"V": b"\x04\x15"}
_SIDEREAL_DEG_S = 0.003  # on each axis; the true rates depend on where it points


class NexStar(Mount):
    """A NexStar mount behind its hand controller."""

    byte_s = 10 / 9600
    rates_deg_s, acceleration_deg_s2 = (4.5, 4.5), 4.0
    tracking = True  # it follows the stars whenever it rests, until it is told not to
    _going = False

    def _move_for(self, elapsed_s: float) -> None:
        for axis in self.az, self.el:
            if self.tracking and not (axis.rate_deg_s or axis.jammed):
                axis.motor_deg += _SIDEREAL_DEG_S * elapsed_s
                axis.goal_deg += _SIDEREAL_DEG_S * elapsed_s
        super()._move_for(elapsed_s)

    def receive(self, data: bytes) -> None:
        self._unread += data
        while self._unread and len(self._unread) >= (size := _LENGTHS.get(self._unread[:1], 1)):
            command, self._unread = self._unread[:size], self._unread[size:]
            self.advance()
            if (answer := self._obey(command[:1], command[1:])) is not None:
                self.reply(answer + b"#")

    def _obey(self, letter: bytes, rest: bytes) -> bytes | None:
        if letter in (b"z", b"Z"):
            az, el = (round(axis.reading_deg / 360 * 2**24) % 2**24 for axis in (self.az, self.el))
            return (
                b"%06X00,%06X00" % (az, el) if letter == b"z" else b"%04X,%04X" % (az >> 8, el >> 8)
            )
        if letter in (b"b", b"B") and re.fullmatch(rb"[0-9A-F]+,[0-9A-F]+", rest):
            az_deg, el_deg = (int(each, 16) * 360 / 16 ** len(each) for each in rest.split(b","))
            here_deg, self._going = self.az.reading_deg, True
            self.go(here_deg + math.remainder(az_deg - here_deg, 360), math.remainder(el_deg, 360))
        elif letter == b"P" and rest[1] in (0x10, 0x11) and rest[2] in (6, 7, 0x24):
            axis = self.az if rest[1] == 0x10 else self.el
            quarters, self._going = rest[3] << 8 | rest[4] if rest[0] == 3 else 0, False
            if quarters:  # and on it runs, whatever becomes of the host
                axis.speed_deg_s, axis.goal_deg = quarters / 4 / 3600, 1e5 if rest[2] == 6 else -1e5
            else:
                axis.stop()
        elif letter == b"T":
            self.tracking = rest != b"\0"
        elif letter == b"M":
            if self._going:
                self.halt()
            self._going = False
        elif letter == b"L":
            return b"%d" % (self._going and bool(self.az.rate_deg_s or self.el.rate_deg_s))
        else:
            return rest if letter == b"K" else _CONSTANTS.get(letter)
        return b""
