"""Feeds of aircraft: ADS-B in the SBS-1 BaseStation format, and FLARM."""

import math
import re
from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, Any

import msgspec

from stationd.devices import Aircraft, Altitude, DeviceSetup, Instant
from stationd.earth.site import Site, geodetic
from stationd_drivers.link import Lines, LinkedDevice
from stationd_drivers.nmea import Sentences

_FOOT_M, _KNOT_M_S, _DEGREE_M = 0.3048, 1852 / 3600, 111_200
_KEPT_S, _MOST_KEPT = 60.0, 5000
_FASTEST_M_S, _SLACK_M = 1000.0, 2000.0
_ALTITUDES_M = -1000.0, 40_000.0
_NUMBER = re.compile(r"[+-]?\d{1,7}(\.\d{0,12})?")
_ADDRESS = re.compile(r"~?[0-9A-F]{6}")


def _number(field: str, low: float, high: float, scale: float = 1.0) -> float | None:
    """None if the field is empty. Raises ValueError if it is malformed or impossible."""
    if not field:
        return None
    if not (_NUMBER.fullmatch(field) and low <= float(field) * scale <= high):
        raise ValueError(field)
    return float(field) * scale


def _callsign(text: str) -> str | None:
    return text.strip() if re.fullmatch(r"[\w -]{1,16}", text, re.ASCII) and text.strip() else None


def decode_sbs(line: bytes) -> tuple[str, dict[str, Any]] | None:
    """The address, and those fields of an Aircraft that the line gives."""
    fields = line.decode("latin-1").split(",")
    if len(fields) < 22 or fields[0] != "MSG" or not _ADDRESS.fullmatch(fields[4].upper()):
        return None
    try:
        values: dict[str, Any] = {
            "callsign": _callsign(fields[10]),
            "altitude_m": _number(fields[11].removesuffix("H"), *_ALTITUDES_M, _FOOT_M),
            "speed_m_s": _number(fields[12], 0, _FASTEST_M_S, _KNOT_M_S),
            "track_deg": _number(fields[13], 0, 360),
            "lat_deg": _number(fields[14], -90, 90),
            "lon_deg": _number(fields[15], -180, 180),
            "climb_m_s": _number(fields[16].removesuffix("H"), -350, 350, _FOOT_M / 60),
        }
    except ValueError:
        return None
    if values["altitude_m"] is not None:
        values["altitude_kind"] = Altitude.GEOMETRIC if "H" in fields[11] else Altitude.PRESSURE
    place = values["lat_deg"], values["lon_deg"]
    if None in place or place == (0, 0):
        values["lat_deg"] = values["lon_deg"] = None
    return fields[4].upper(), {key: value for key, value in values.items() if value is not None}


def decode_gga(fields: list[str]) -> Site | None:
    try:
        lat, lon = (_number(fields[at], 0, 18_000) for at in (2, 4))
        altitude_m, geoid_m = _number(fields[9], -1000, 19_000), _number(fields[11], -200, 200)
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
    try:
        north_m, east_m = (_number(each, -500_000, 500_000) for each in fields[2:4])
        up_m = _number(fields[4], -32_768, 32_767)
        motion = _number(fields[7], 0, 360), _number(fields[9], 0, _FASTEST_M_S)
        climb_m_s = _number(fields[10], -350, 350)
    except (ValueError, IndexError):
        return None
    if north_m is None:
        return None
    address, _, callsign = fields[6].upper().partition("!")
    # A transponder with no address, or a glider in stealth, is still in the sky.
    address = address if _ADDRESS.fullmatch(address) else f"?{round(north_m, -3):.0f}"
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
        speed_m_s=motion[1],
        track_deg=motion[0],
        climb_m_s=climb_m_s,
        callsign=_callsign(callsign),
    )


def _could_become(was: Aircraft, now: Aircraft) -> bool:
    east_deg = math.remainder(now.lon_deg - was.lon_deg, 360) * math.cos(math.radians(now.lat_deg))
    moved_m = math.hypot(east_deg, now.lat_deg - was.lat_deg) * _DEGREE_M
    return moved_m <= _FASTEST_M_S * now.time.since(was.time) + _SLACK_M + was.ring_m + now.ring_m


class _Feed(LinkedDevice):
    heard: Instant | None = None
    quiet_s: float

    def __init__(self, setup: DeviceSetup, default_baud: int) -> None:
        super().__init__(setup, default_baud)
        self._placed: dict[str, Aircraft] = {}
        self._doubted: dict[str, Aircraft] = {}

    def aircraft(self) -> list[Aircraft]:
        now = self.link.now()
        return [each for each in self._placed.values() if abs(now.since(each.time)) < _KEPT_S]

    @abstractmethod
    def _begin(self) -> None: ...

    @abstractmethod
    def _feed(self, data: bytes, now: Instant) -> bool:
        """Whether these bytes showed that the feed is there."""

    async def session(self) -> None:
        link, alive = self.link, self.link.now()
        self._begin()
        try:
            while (left_s := self.quiet_s - abs(link.now().since(alive))) - 1e-3 > 0:
                if self._feed(await link.read(left_s), now := link.now()):
                    alive = now
            raise link.silence()
        finally:
            self.heard = None

    def _place(self, aircraft: Aircraft) -> None:
        """A leap is believed only when the next position bears it out."""
        address = aircraft.address
        before = self._placed.get(address), self._doubted.pop(address, None)
        if before[0] and not any(each and _could_become(each, aircraft) for each in before):
            _put(self._doubted, address, aircraft)
        else:
            _put(self._placed, address, aircraft)
        while (
            abs(aircraft.time.since((oldest := next(iter(self._placed.values()))).time)) > _KEPT_S
        ):
            del self._placed[oldest.address]
            if not self._placed:
                break


def _put(table: dict[str, Any], key: str, value: object) -> None:
    """Keeps the table in order of age, and bounded."""
    table.pop(key, None)
    table[key] = value
    if len(table) > _MOST_KEPT:
        del table[next(iter(table))]


class SbsOptions(msgspec.Struct, forbid_unknown_fields=True):
    quiet_s: Annotated[float, msgspec.Meta(ge=1, le=3600)] = 65.0  # an idle readsb waits 60 s


class Sbs1(_Feed):
    """Each message tells a part, and they are merged by address."""

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 115_200)
        self.quiet_s = setup.read_options(SbsOptions).quiet_s

    def _begin(self) -> None:
        self._lines, self._was_sound = Lines(), True
        self._known: dict[str, tuple[Instant, dict[str, Any]]] = {}

    def _feed(self, data: bytes, now: Instant) -> bool:
        alive = False
        for line in self._lines.feed(data):
            message = decode_sbs(line)
            if message:
                self._merge(*message, now)
            # An empty line is the heartbeat, unless it only parts lines of something else.
            alive |= bool(message) or (not line and self._was_sound)
            self._was_sound = bool(message) or not line
        if alive:
            self.heard = now
            self.link.answered("SBS-1 feed")
        return alive

    def _merge(self, address: str, values: dict[str, Any], now: Instant) -> None:
        place = values.pop("lat_deg", None), values.pop("lon_deg", None)
        then, known = self._known.get(address, (now, {}))
        known = (known if abs(now.since(then)) < _KEPT_S else {}) | values
        _put(self._known, address, (now, known))
        if place[0] is not None:
            self._place(replace(Aircraft(address, now, *place, None, Altitude.PRESSURE), **known))
        elif address in self._placed:
            self._placed[address] = replace(self._placed[address], **values)


class Flarm(_Feed):
    """Its offsets count from its own GNSS position if it sends that, and else from the station."""

    quiet_s = 4.0

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 19_200)
        setup.refuse_options()
        self._own = setup.site

    def _begin(self) -> None:
        self._sentences = Sentences()

    def _feed(self, data: bytes, now: Instant) -> bool:
        alive = False
        for fields in self._sentences.feed(data):
            if fields[0][2:] == "GGA":
                self._own = decode_gga(fields) or self._own
            elif fields[0] == "PFLAA" and self._own:
                if aircraft := decode_pflaa(fields, self._own, now):
                    self._place(aircraft)
            elif fields[0] == "PFLAU" and len(fields) > 5:
                alive, self.heard = True, None
                if fields[3] not in ("1", "2") or not self._own:
                    self.link.trouble("it has no GNSS fix, and so sees no traffic")
                elif fields[4] != "1":
                    self.link.trouble("its supply voltage is out of range")
                else:
                    self.heard = now
                    self.link.answered("FLARM")
        return alive
