"""Instruments that talk unasked, once a second: GNSS receivers, and feeds of aircraft."""

import math
import struct
from dataclasses import dataclass

from stationd.earth.instant import Instant
from stationd.earth.site import Site
from stationd_sim.wire import Instrument, Seconds

_DELAY_S = 0.08
_DEGREE_M, _FOOT_M, _KNOT_M_S = 111_200, 0.3048, 0.514444


def _sentence(body: str) -> bytes:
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
        place += f"{int(abs(deg)):0{digits}d}{abs(deg) % 1 * 60:08.5f},{signs[deg < 0]},"
    return _sentence(
        f"GNRMC,{time},{'VA'[valid]},{place}0.0,,{day:02d}{month:02d}{year % 100:02d},,,A,V"
    ) + _sentence(f"GNGGA,{time},{place}{valid:d},12,0.6,{site.height_m - 47:.1f},M,47.0,M,,")


class Talker(Instrument):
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
    """NMEA from the start, and NAV-TIMEUTC once that is asked for."""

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
        return (b"\xb5\x62" + body + bytes(total)) * self._asked + super()._say(second)


@dataclass
class Flight:
    """Straight and level. It is at this place, from the station, at time zero."""

    address: str
    east_m: float
    north_m: float
    up_m: float
    speed_m_s: float
    track_deg: float
    repeats_s: float = math.inf
    pressure_error_m: float = 0.0

    def at(self, time_s: float) -> tuple[float, float]:
        gone_m, track = self.speed_m_s * (time_s % self.repeats_s), math.radians(self.track_deg)
        return self.east_m + gone_m * math.sin(track), self.north_m + gone_m * math.cos(track)


class Sbs1(Talker):
    """Its one airliner keeps far to the north, below any beam."""

    def __init__(self, now_s: Seconds, site: Site) -> None:
        super().__init__(now_s, site)
        self.flights = [Flight("4AC8B3", -60_000, 150_000, 9000, 230, 90, 600)]

    def _say(self, second: Instant) -> bytes:
        site, lines = self.site, []
        stamp = "{:04d}/{:02d}/{:02d},{:02d}:{:02d}:{:02d}.000".format(*second.calendar())
        for flight in self.flights:
            east_m, north_m = flight.at(self.now_s())
            lat_deg = site.lat_deg + north_m / _DEGREE_M
            lon_deg = site.lon_deg + east_m / _DEGREE_M / math.cos(math.radians(lat_deg))
            feet = (
                round((site.height_m + flight.up_m + flight.pressure_error_m) / _FOOT_M / 25) * 25
            )
            for kind, middle in (
                (4, f",,{flight.speed_m_s / _KNOT_M_S:.0f},{flight.track_deg:.0f},,,0"),
                (3, f",{feet},,,{lat_deg:.5f},{math.remainder(lon_deg, 360):.5f},"),
            ):
                lines.append(f"MSG,{kind},1,1,{flight.address},1,{stamp},{stamp},{middle},,,,,0")
        if not lines and second.calendar()[-1] % 5 == 0:
            lines = [""]
        return "".join(f"{line}\r\n" for line in lines).encode()


class Flarm(Talker):
    """Its one glider keeps low in the south."""

    def __init__(self, now_s: Seconds, site: Site) -> None:
        super().__init__(now_s, site)
        self.flights = [Flight("DD8F12", -4000, -9000, 400, 28, 90, 300)]

    def _say(self, second: Instant) -> bytes:
        text = super()._say(second)
        for each in self.flights if self.has_fix else []:
            east_m, north_m = each.at(self.now_s())
            text += _sentence(
                f"PFLAA,0,{north_m:.0f},{east_m:.0f},{each.up_m:.0f},2,{each.address},"
                f"{each.track_deg:.0f},,{each.speed_m_s:.0f},0.0,1"
            )
        return text + _sentence(f"PFLAU,{len(self.flights)},1,{self.has_fix:d},1,0,,0,,,")
