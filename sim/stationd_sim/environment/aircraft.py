"""Air traffic, and the feeds that report it: SBS-1, aircraft.json and FLARM."""

import json
import math
from calendar import timegm
from dataclasses import dataclass

from stationd.earth.instant import Instant
from stationd.earth.site import Site
from stationd_sim.environment.gnss import Talker, sentence
from stationd_sim.wire import Instrument, Seconds

_DEGREE_M, _FOOT_M, _KNOT_M_S = 111_200, 0.3048, 0.514444
_UNLIMITED_M = 65_535


@dataclass
class Flight:
    """An aircraft in straight and level flight. Its offsets from the station are at time zero."""

    address: str
    east_m: float
    north_m: float
    up_m: float
    speed_m_s: float
    track_deg: float
    repeats_s: float = math.inf
    pressure_error_m: float = 0.0
    has_adsb: bool = True  # or else only FLARM

    def at(self, time_s: float) -> tuple[float, float]:
        gone_m, track = self.speed_m_s * (time_s % self.repeats_s), math.radians(self.track_deg)
        return self.east_m + gone_m * math.sin(track), self.north_m + gone_m * math.cos(track)

    def broadcast(self, site: Site, time_s: float) -> tuple[float, float, int]:
        """Latitude, longitude, and pressure altitude in feet."""
        east_m, north_m = self.at(time_s)
        lat_deg = site.lat_deg + north_m / _DEGREE_M
        lon_deg = site.lon_deg + east_m / _DEGREE_M / math.cos(math.radians(lat_deg))
        feet = round((site.height_m + self.up_m + self.pressure_error_m) / _FOOT_M / 25) * 25
        return lat_deg, math.remainder(lon_deg, 360), feet


def _airliner() -> Flight:
    """It keeps far to the north, below any beam."""
    return Flight("4AC8B3", -60_000, 150_000, 9000, 230, 90, 600)


class Sbs1(Talker):
    """A decoder's SBS-1 port, with a heartbeat every 5 s."""

    def __init__(self, now_s: Seconds, site: Site) -> None:
        super().__init__(now_s, site)
        self.flights = [_airliner()]

    def _say(self, second: Instant) -> bytes:
        lines = []
        stamp = "{:04d}/{:02d}/{:02d},{:02d}:{:02d}:{:02d}.000".format(*second.calendar())
        for flight in (each for each in self.flights if each.has_adsb):
            lat_deg, lon_deg, feet = flight.broadcast(self.site, self.now_s())
            for kind, middle in (
                (4, f",,{flight.speed_m_s / _KNOT_M_S:.0f},{flight.track_deg:.0f},,,0"),
                (3, f",{feet},,,{lat_deg:.5f},{lon_deg:.5f},"),
            ):
                lines.append(f"MSG,{kind},1,1,{flight.address},1,{stamp},{stamp},{middle},,,,,0")
        if not lines and second.calendar()[-1] % 5 == 0:
            lines = [""]
        return "".join(f"{line}\r\n" for line in lines).encode()


class AircraftJson(Instrument):
    """A web server with readsb's aircraft.json, which is rewritten each second."""

    def __init__(self, now_s: Seconds, site: Site) -> None:
        super().__init__(now_s)
        self.site, self.flights = site, [_airliner()]
        self.document, self._messages = b"", 0

    def each_second(self, second: Instant) -> None:
        entries = [self._entry(each) for each in self.flights if each.has_adsb]
        self._messages += 4 * len(entries)
        self.document = json.dumps(
            {"now": timegm(second.calendar()), "messages": self._messages, "aircraft": entries}
        ).encode()

    def _entry(self, flight: Flight) -> dict[str, object]:
        lat_deg, lon_deg, feet = flight.broadcast(self.site, self.now_s())
        return {
            "hex": flight.address.lower(),
            "alt_baro": feet,
            "gs": round(flight.speed_m_s / _KNOT_M_S, 1),
            "track": round(flight.track_deg, 2),
            "baro_rate": 0,
            "lat": round(lat_deg, 6),
            "lon": round(lon_deg, 6),
            "seen_pos": 0.0,
            "seen": 0.0,
        }

    def connected(self) -> None:
        self._unread = b""

    def receive(self, data: bytes) -> None:
        for request in self.lines(data, b"\r\n\r\n"):
            found = b"/aircraft.json" in request.partition(b"\r\n")[0]
            status, body = (b"200 OK", self.document) if found else (b"404 Not Found", b"")
            self.reply(b"HTTP/1.1 %s\r\nContent-Length: %d\r\n\r\n%s" % (status, len(body), body))


class Flarm(Talker):
    """A PowerFLARM with an ADS-B receiver. Its one glider keeps low in the south."""

    def __init__(self, now_s: Seconds, site: Site) -> None:
        super().__init__(now_s, site)
        self.flights = [Flight("DD8F12", -4000, -9000, 400, 28, 90, 300, has_adsb=False)]
        self.widest_m = dict.fromkeys(("RANGE", "ADSBRANGE", "ADSBVRANGE"), _UNLIMITED_M)
        self.ranges_m = self.widest_m | {"VRANGE": 500}
        self.widest_m["VRANGE"] = 2000  # an item that is not here can be neither read nor set

    def receive(self, data: bytes) -> None:
        for line in self.lines(data):
            match line.decode("latin-1").partition("*")[0].split(","):
                case ["$PFLAC", "R", item] if item in self.widest_m:
                    answer = f"{item},{self.ranges_m[item]}"
                case ["$PFLAC", "S", item, value] if (
                    value.isdecimal()
                    and len(value) < 6
                    and int(value) <= self.widest_m.get(item, -1)
                ):
                    self.ranges_m[item], answer = int(value), f"{item},{value}"
                case ["$PFLAC", *_]:
                    answer = "ERROR"
                case _:
                    continue
            self.reply(sentence(f"PFLAC,A,{answer}"))

    def _reports(self, flight: Flight) -> bool:
        prefix = "ADSB" if flight.has_adsb else ""
        range_m = self.ranges_m[f"{prefix}RANGE"]
        return (
            self.has_fix
            and flight.speed_m_s > 0
            and abs(flight.up_m) <= self.ranges_m[f"{prefix}VRANGE"]
            and (range_m == _UNLIMITED_M or math.hypot(*flight.at(self.now_s())) <= range_m)
        )

    def _say(self, second: Instant) -> bytes:
        text = super()._say(second)
        for each in filter(self._reports, self.flights):
            east_m, north_m = each.at(self.now_s())
            text += sentence(
                f"PFLAA,0,{north_m:.0f},{east_m:.0f},{each.up_m:.0f},2,{each.address},"
                f"{each.track_deg:.0f},,{each.speed_m_s:.0f},0.0,1"
            )
        return text + sentence(f"PFLAU,{len(self.flights)},1,{self.has_fix:d},1,0,,0,,,")
