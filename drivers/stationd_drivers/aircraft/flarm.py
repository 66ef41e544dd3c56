"""FLARM's data port: traffic, status, and the ranges beyond which it reports nothing."""

import re
from collections.abc import Generator
from dataclasses import asdict

import msgspec

from stationd.devices import Aircraft, Altitude, DeviceSetup, Instant
from stationd.earth.site import Site, geodetic
from stationd_drivers.aircraft.feed import StreamFeed
from stationd_drivers.aircraft.fields import (
    ADDRESS,
    FASTEST_M_S,
    STEEPEST_M_S,
    callsign,
    given,
    number,
)
from stationd_drivers.aircraft.stamps import LATEST_S, StampClock, stamp_s
from stationd_drivers.wire.nmea import Sentences, frame

_UNLIMITED_M = 65_535
# The widest values, PowerFLARM's first. A Classic FLARM has only RANGE. The ranges for
# transponders without a position (PCAS) are left alone: each such target closes the whole sky.
_WIDEST_M = {
    "VRANGE": (2000,),
    "RANGE": (_UNLIMITED_M, 25_500),
    "ADSBVRANGE": (_UNLIMITED_M,),
    "ADSBRANGE": (_UNLIMITED_M,),
}
_USUAL_CEILING_M = 500
_ANSWER_S = 2.0
_FATAL = "3"  # the severity of an error after which it does not work


def decode_gga(fields: list[str]) -> Site | None:
    try:
        lat, lon = (number(fields[at], 0, 18_000) for at in (2, 4))
        altitude_m, geoid_m = number(fields[9], -1000, 19_000), number(fields[11], -200, 200)
        if lat is None or lon is None or altitude_m is None or fields[6] in ("", "0"):
            return None
        lat_deg, lon_deg = (each // 100 + each % 100 / 60 for each in (lat, lon))
        return Site(
            -lat_deg if fields[3] == "S" else lat_deg,
            -lon_deg if fields[5] == "W" else lon_deg,
            altitude_m + (geoid_m or 0),
        )
    except (ValueError, IndexError):
        return None


def decode_pflaa(fields: list[str], own: Site, now: Instant) -> Aircraft | None:
    if len(fields) < 11:
        return None
    north_m, east_m = (number(each, -500_000, 500_000) for each in fields[2:4])
    up_m = number(fields[4], -32_768, 32_767)
    if north_m is None:
        return None
    address, _, name = fields[6].upper().partition("!")
    # A transponder with no address, or a glider in stealth, is still in the sky.
    address = address if ADDRESS.fullmatch(address) else f"?{round(north_m, -3):.0f}"
    lat_deg, lon_deg = own.lat_deg, own.lon_deg
    if east_m is not None:
        place = geodetic(own.xyz_m + east_m * own.axes[0] + north_m * own.axes[1])
        lat_deg, lon_deg = float(place[0]), float(place[1])
    return Aircraft(
        address,
        now,
        lat_deg,
        lon_deg,
        altitude_m=None if up_m is None else own.height_m + up_m,
        altitude_kind=Altitude.GEOMETRIC,
        ring_m=abs(north_m) if east_m is None else 0.0,
        speed_m_s=number(fields[9], 0, FASTEST_M_S),
        track_deg=number(fields[7], 0, 360),
        climb_m_s=number(fields[10], -STEEPEST_M_S, STEEPEST_M_S),
        callsign=callsign(name),
    )


def _rmc_stamp_s(fields: list[str]) -> float | None:
    if len(fields) < 10 or fields[2] != "A":
        return None
    found = re.fullmatch(r"(\d\d)" * 5 + r"(\d\d(?:\.\d+)?)", fields[9] + fields[1])
    if not found:
        return None
    day, month, year, hour, minute = map(int, found.groups()[:5])
    return stamp_s(2000 + year, month, day, hour, minute, float(found[6]))


class FlarmOptions(msgspec.Struct, forbid_unknown_fields=True):
    """The `options` table of a FLARM."""

    widen_ranges: bool = True


class Flarm(StreamFeed):
    """A FLARM. Its offsets count from its own GNSS position if it sends that, else the station."""

    quiet_s = 4.0

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 19_200)
        self._widens = setup.read_options(FlarmOptions).widen_ranges
        self._own = setup.site
        self._ranges_m: dict[str, float] = {}

    @property
    def blind_spots(self) -> list[str]:
        ranges_m = self._ranges_m
        if "VRANGE" in ranges_m:
            ceiling = f"{ranges_m['VRANGE']:.0f} m above it, which is its vertical range."
        else:
            ceiling = (
                f"{_USUAL_CEILING_M} m above it, unless it is a PowerFLARM set to more (2000 m at "
                "most); it has not told its vertical range."
            )
        spots = [
            f"FLARM reports no FLARM traffic over {ceiling}",
            "FLARM does not report aircraft that stand still, such as a hovering helicopter, nor "
            "those that carry no transmitter that it can receive.",
        ]
        for item, traffic, where in (
            ("RANGE", "FLARM", "away"),
            ("ADSBVRANGE", "ADS-B", "above it"),
            ("ADSBRANGE", "ADS-B", "away"),
        ):
            if (range_m := ranges_m.get(item, _UNLIMITED_M)) < _UNLIMITED_M:
                spots.append(f"FLARM reports no {traffic} traffic over {range_m:.0f} m {where}.")
        return spots

    def _begin(self) -> None:
        self._sentences, self._clock, self._age_s = Sentences(), StampClock(), 0.0
        self._fatal_error: str | None = None
        self._ranges_m = {}  # it may be another unit now
        self._dialogue, self._has_talked = self._settle_ranges(), False
        self._asked: tuple[str, Instant] | None = None

    def _settle_ranges(self) -> Generator[str, float | None, None]:
        """Yields each command, and is sent the value in its answer, or None."""
        for item, widest_m in _WIDEST_M.items():
            range_m = yield f"R,{item}"
            if range_m is None:
                continue
            self._ranges_m[item] = range_m
            for wanted_m in widest_m if self._widens else ():
                if self._ranges_m[item] < wanted_m:
                    yield f"S,{item},{wanted_m}"
                    if (range_m := (yield f"R,{item}")) is not None:
                        self._ranges_m[item] = range_m

    def _ask_next(self, answer: float | None, now: Instant) -> None:
        try:
            command = self._dialogue.send(answer)
        except StopIteration:
            self._asked = None
            return
        self.link.write(frame(f"PFLAC,{command}".encode()))
        self._asked = command.split(",")[1], now

    def _feed(self, data: bytes, now: Instant) -> bool:
        alive = False
        for fields in self._sentences.feed(data):
            if fields[0][2:] == "GGA":
                self._own = decode_gga(fields) or self._own
            elif fields[0][2:] == "RMC" and (stamp := _rmc_stamp_s(fields)) is not None:
                self._age_s = max(self._clock.age_s(stamp, now) or 0, 0)
            elif fields[0] == "PFLAA" and self._own:
                if aircraft := decode_pflaa(fields, self._own, now.plus(-self._age_s)):
                    values = given(asdict(aircraft) | {"address": None, "time": None})
                    self._report(aircraft.address, values, aircraft.time, now)
            elif fields[:2] == ["PFLAC", "A"] and len(fields) > 2 and self._asked:
                if fields[2] == self._asked[0] or fields[2].startswith("ERROR"):
                    self._ask_next(number(fields[-1], 0, _UNLIMITED_M), now)
            elif fields[:2] == ["PFLAE", "A"] and len(fields) > 3:
                if fields[2] in (_FATAL, "0"):
                    self._fatal_error = fields[3] if fields[2] == _FATAL else None
            elif fields[0] == "PFLAU" and len(fields) > 5:
                alive = True
                self._take_status(fields, now)
        return alive

    def _take_status(self, fields: list[str], now: Instant) -> None:
        # Ask only after the first status, since a FLARM may lose a command while it starts.
        first, self._has_talked = not self._has_talked, True
        if first or (self._asked and abs(now.since(self._asked[1])) > _ANSWER_S):
            self._ask_next(None, now)
        if self._fatal_error is not None:
            self._distrust(f"the FLARM reports the fatal error {self._fatal_error}; see its manual")
        elif fields[3] not in ("1", "2") or not self._own:
            self._distrust("the FLARM has no GNSS fix, and so sees no traffic; check its antenna")
        elif fields[4] != "1":
            self._distrust("the FLARM's supply voltage is out of range; check its power supply")
        elif self._age_s > LATEST_S:
            self._distrust(
                f"its GNSS time is over {LATEST_S:g} s old: it is late or frozen, or this host's "
                "clock is wrong; check the clock, and restart the FLARM and any serial server"
            )
        elif not first:  # by the second status the ranges are known, for `check` to show
            self._trust("FLARM", now)
