"""Instruments that talk unasked, once a second: GNSS receivers."""

import math
import struct

from stationd.earth.instant import Instant
from stationd.earth.site import Site
from stationd_sim.wire import Instrument, Seconds

_DELAY_S = 0.08


def sentence(body: str) -> bytes:
    total = 0
    for character in body:
        total ^= ord(character)
    return f"${body}*{total:02X}\r\n".encode()


def _fix_sentences(site: Site, second: Instant, valid: bool) -> bytes:
    year, month, day, *clock = second.calendar()
    time, place = "{:02d}{:02d}{:02d}.00".format(*clock), ""
    for deg, digits, signs in (
        (site.lat_deg, 2, "NS"),
        (math.remainder(site.lon_deg, 360), 3, "EW"),
    ):
        side = signs[1] if deg < 0 else signs[0]
        place += f"{int(abs(deg)):0{digits}d}{abs(deg) % 1 * 60:08.5f},{side},"
    status = "A" if valid else "V"
    return sentence(
        f"GNRMC,{time},{status},{place}0.0,,{day:02d}{month:02d}{year % 100:02d},,,A,V"
    ) + sentence(f"GNGGA,{time},{place}{valid:d},12,0.6,{site.height_m - 47:.1f},M,47.0,M,,")


class Talker(Instrument):
    """An instrument that sends NMEA sentences once a second."""

    def __init__(self, now_s: Seconds, site: Site) -> None:
        super().__init__(now_s)
        self.site, self.has_fix = site, True
        self.missing_leaps = 0  # after a cold start, its UTC is ahead by so many seconds
        self.stuck_at: Instant | None = None

    def receive(self, data: bytes) -> None:
        """It takes no commands."""

    def each_second(self, second: Instant) -> None:
        self.later(_DELAY_S, self.reply, self._say(second))

    def _say(self, second: Instant) -> bytes:
        return _fix_sentences(self.site, self._utc(second), self.has_fix)

    def _utc(self, second: Instant) -> Instant:
        return (self.stuck_at or second).plus(self.missing_leaps)


class Ublox(Talker):
    """A u-blox receiver. It sends NMEA, and also NAV-TIMEUTC once that is enabled."""

    _ASK = bytes.fromhex("b5 62 06 01 03 00 01 21 01 2d 85")
    _asked = False

    def receive(self, data: bytes) -> None:
        self._unread = self._unread[-len(self._ASK) :] + data
        self._asked |= self._ASK in self._unread

    def _say(self, second: Instant) -> bytes:
        of_week_ms = ((self.stuck_at or second).ps // 10**12 - 315_964_819) % 604_800 * 1000
        flags = 7 if self.has_fix else 3
        body = struct.pack(
            "<2BH2IiH6B", 1, 0x21, 20, of_week_ms, 20, -120, *self._utc(second).calendar(), flags
        )
        total = sum(body) % 256, sum(each * (len(body) - at) for at, each in enumerate(body)) % 256
        ubx = b"\xb5\x62" + body + bytes(total) if self._asked else b""
        return ubx + super()._say(second)
