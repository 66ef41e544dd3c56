"""A SiTech Servo II on an alt-azimuth mount, at 19200 baud.

Left out: rate adders (the long move is taken as a short one), the ASCII status line's analogue
values, and the commands that rewrite the controller's settings.
"""

import asyncio
import math
import re
import struct

from stationd_sim.mounts.axis import Axis
from stationd_sim.mounts.mount import Mount
from stationd_sim.scenario import AxisSpec
from stationd_sim.wire import Seconds

MOTOR_COUNTS, ENCODER_COUNTS = 2**24, 2**20  # a turn
_BYTE_S = 10 / 19_200
_SPEED_UNIT = 1953 / 65_536  # counts a second
_BLOCK_BYTES = {b"XXR": 21, b"YXR": 34}
_CONSTANTS = {
    b"XV": b"V37",
    b"XXU": b"U%d" % MOTOR_COUNTS,
    b"XXV": b"V%d" % MOTOR_COUNTS,
    b"XXT": b"T%d" % ENCODER_COUNTS,
    b"XXZ": b"Z%d" % ENCODER_COUNTS,
}
_AXIS_COMMAND = re.compile(rb"([XY])([ZSNGA]?)(-?\d{1,10})?(?:S(\d{1,10}))?")


def _with_checksum(block: bytes) -> bytes:
    return block + struct.pack("<H", sum(block) & 0xFFFF ^ 0xFF00)


def _counts(axis: Axis, angle_deg: float, per_turn: int) -> int:
    turns = (angle_deg - axis.spec.zero_deg) / 360
    return math.floor((-turns if axis.spec.reversed else turns) * per_turn + 0.5)


class Sitech(Mount):
    """A Servo II controller, with motor encoders and axis encoders."""

    closed_loop = False  # its servos run on the motors' own encoders

    def __init__(self, now_s: Seconds, az: AxisSpec, el: AxisSpec) -> None:
        super().__init__(now_s, az, el)
        self._axes = {b"X": self.el, b"Y": self.az}
        self._line_free_s = now_s()
        self._input = b""
        self._checksum_mode = False
        self.opposed = {axis for axis in (self.az, self.el) if axis.spec.opposed}
        self.encoders_wrap = False  # they count within one turn, as absolute ones do
        self.encoder_period_s = 0.0  # between readings of the encoders; a real one's was 0.039
        self._latched: dict[Axis, tuple[int, int]] = {}  # the encoder, and the motor at its change

    def _move_for(self, elapsed_s: float) -> None:
        if self.encoder_period_s:
            after_s = (self._moved_s + elapsed_s) % self.encoder_period_s
            if after_s < elapsed_s:
                super()._move_for(elapsed_s - after_s)
                self._latch()
                elapsed_s = after_s
        super()._move_for(elapsed_s)

    def _latch(self) -> None:
        for axis in self.el, self.az:
            count = _counts(axis, axis.reading_deg, ENCODER_COUNTS)
            if self.encoders_wrap:
                count %= ENCODER_COUNTS
            if axis not in self._latched or count != self._latched[axis][0]:
                self._latched[axis] = count, self._motor(axis)

    def _motor(self, axis: Axis) -> int:
        count = _counts(axis, axis.motor_deg, MOTOR_COUNTS)
        return -count if axis in self.opposed else count

    def receive(self, data: bytes) -> None:
        self._line_free_s = max(self._line_free_s, self.now_s()) + len(data) * _BYTE_S
        asyncio.get_running_loop().call_later(self._line_free_s - self.now_s(), self._hear, data)

    def _hear(self, data: bytes) -> None:
        self._input = self._input[-256:] + data
        self.advance()
        while b"\r" in self._input:
            command, rest = self._input.split(b"\r", 1)
            seal = int(self._checksum_mode)
            size = seal + _BLOCK_BYTES.get(command, 0)
            if len(rest) < size:
                return
            self._input = rest[size:]
            if seal and rest[0] != ~sum(command + b"\r") & 0xFF:
                continue
            if answer := self._obey(command, rest[seal:size]):
                delay_s = len(answer) * _BYTE_S
                asyncio.get_running_loop().call_later(delay_s, lambda a=answer: self.send(a))  # type: ignore[misc]

    def _obey(self, command: bytes, block: bytes) -> bytes | None:
        if block:
            if _with_checksum(block[:-2]) != block:
                return None
            x_goal, x_speed, y_goal, y_speed = struct.unpack_from("<4i", block)
            self._move(self.el, x_goal, x_speed)
            self._move(self.az, y_goal, y_speed)
        if block or command == b"XXS":
            return self._status()
        if command in (b"YXY0", b"YXY1"):
            self._checksum_mode = command == b"YXY1"
        elif command in _CONSTANTS:
            return _CONSTANTS[command] + b"\r\n"
        elif command == b"XY":
            return b"Y%d\r\n" % self._clock_ms()
        elif not command:
            return b"X%d Y%d XZ%d YZ%d XC0 YC0 V120 T70 XA YA K0\r\n" % self._positions()
        elif found := _AXIS_COMMAND.fullmatch(command):
            return self._obey_axis(*found.groups())
        return None

    def _obey_axis(
        self, name: bytes, letter: bytes, value: bytes | None, speed: bytes | None
    ) -> bytes | None:
        axis, tag = self._axes[name], letter if name == b"X" else letter.lower()
        if letter in (b"N", b"G"):
            axis.stop(at_once=letter == b"G")
        elif value is not None and letter in (b"", b"S"):
            goal, speed = (None, value) if letter else (int(value), speed)
            self._move(axis, goal, int(speed) if speed else None)
        elif value is None and letter == b"S":
            return b"%s%d\r\n" % (tag, round(axis.speed_deg_s / 360 * MOTOR_COUNTS / _SPEED_UNIT))
        elif value is None and letter != b"A":
            motors, encoders = (counts := self._positions())[:2], counts[2:]
            count = (encoders if letter == b"Z" else motors)[1 if name == b"Y" else 0]
            return b"%s%d\r\n" % (tag or name, count)
        return None

    def _move(self, axis: Axis, goal: int | None, speed: int | None) -> None:
        if goal is not None:
            goal_deg = (-goal if axis in self.opposed else goal) * 360 / MOTOR_COUNTS
            axis.goal_deg = axis.spec.zero_deg + (-goal_deg if axis.spec.reversed else goal_deg)
        if speed is not None:
            axis.speed_deg_s = abs(speed) * _SPEED_UNIT * 360 / MOTOR_COUNTS

    def _positions(self) -> tuple[int, int, int, int]:
        el, az = self.el, self.az
        if not (self.encoder_period_s and self._latched):
            self._latch()
        return self._motor(el), self._motor(az), self._latched[el][0], self._latched[az][0]

    def _clock_ms(self) -> int:
        return int(self._moved_s * 1000 + 13_303) % 2**32

    def _status(self) -> bytes:
        counts = self._positions()
        stopped = (self.el.rate_deg_s == 0) | (self.az.rate_deg_s == 0) << 4
        then = self._latched[self.el][1], self._latched[self.az][1]
        fields = 0xA9, *counts, stopped, self._clock_ms(), 70, *then
        return _with_checksum(struct.pack("<B4i3xB4xIBx2i", *fields))
