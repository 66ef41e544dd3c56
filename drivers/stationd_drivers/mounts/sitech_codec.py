"""The SiTech Servo II's binary blocks and text answers. X is elevation, Y is azimuth."""

import re
import struct
from typing import NamedTuple

STATUS_BYTES = 41
ASK_STATUS = b"XXS\r"
STOP, EMERGENCY_STOP = b"XN\rYN\r", b"XG\rYG\r"  # down the ramp, and at once
CHECKSUM_MODE_OFF = b"YXY0\r\xb8"

_SERVO_LOOP_HZ = 1953
_STATUS = struct.Struct("<B4i3xB4xI2x2iH")
_MOVE = struct.Struct("<4i3B")
_NUMBER = re.compile(rb"(?:^|[\r\n])[A-Za-z]*(-?\d+)\r?\n")
_MANUAL_BITS, _Y_MANUAL_BIT = 0x22, 0x20


class Status(NamedTuple):
    """The controller's status block. Each pair is X, then Y."""

    motors: tuple[int, int]
    encoders: tuple[int, int]
    manual: bool  # a servo is off
    clock_ms: int
    motors_at_change: tuple[int, int] = 0, 0  # when each axis encoder last changed
    az_manual: bool = False


def checksum(block: bytes) -> int:
    return (sum(block) & 0xFFFF) ^ 0xFF00


def find_status(data: bytes) -> Status | None:
    """The last sound status block among these bytes."""
    for start in range(len(data) - STATUS_BYTES, -1, -1):
        if data[start] & 0xF8 == 0xA8:
            _, x, y, x_axis, y_axis, bits, clock_ms, x_then, y_then, total = _STATUS.unpack_from(
                data, start
            )
            if total == checksum(data[start : start + STATUS_BYTES - 2]):
                return Status(
                    (x, y),
                    (x_axis, y_axis),
                    bool(bits & _MANUAL_BITS),
                    clock_ms,
                    (x_then, y_then),
                    bool(bits & _Y_MANUAL_BIT),
                )
    return None


def find_number(data: bytes) -> int | None:
    found = _NUMBER.search(data)
    return int(found[1]) if found else None


def speed_value(counts_per_s: float) -> int:
    return min(round(abs(counts_per_s) * 65_536 / _SERVO_LOOP_HZ), 2**31 - 1)


def encode_move(x_goal: int, x_speed: int, y_goal: int, y_speed: int) -> bytes:
    """Each axis runs to its goal at its speed, and stops there. The answer is a status block."""
    block = _MOVE.pack(x_goal, x_speed, y_goal, y_speed, 0, 0, 0)
    return b"XXR\r" + block + checksum(block).to_bytes(2, "little")
