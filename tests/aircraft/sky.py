"""A feed whose every byte the test writes, and the daemon's verdict on it, in virtual time."""

import asyncio
import json
import math
from datetime import UTC, datetime, timedelta
from functools import reduce, wraps
from operator import xor

from stationd.control.safety.aircraft import Airspace
from stationd.devices import DeviceSetup, Instant
from stationd.devices.setup import build_driver
from stationd.runtime.clock import SetClock
from stationd_sim.environment.aircraft import AircraftJson
from stationd_sim.wire import Instrument, memory_wire
from tests.support import GRAZ, run_virtual

BEGAN = datetime(2024, 10, 27, 0, 59, 30, tzinfo=UTC)
START = Instant.parse(BEGAN.isoformat())
ZENITH = 0, 90
FAR = {"address": "4AC8B3", "north_m": 150_000, "up_m": 9000, "knots": 450}  # below any beam


def now_s():
    return asyncio.get_running_loop().time()


def utc(off_s=0):
    return BEGAN + timedelta(seconds=now_s() + off_s)


def virtual(test):
    @wraps(test)
    def run(*args, **kwargs):
        run_virtual(lambda: test(*args, **kwargs))

    return run


def place(east_m=0, north_m=0, site=GRAZ):
    east_deg = east_m / 111_200 / math.cos(math.radians(site.lat_deg))
    return round(site.lat_deg + north_m / 111_200, 5), round(site.lon_deg + east_deg, 5)


def feet(up_m):
    return round((GRAZ.height_m + up_m) / 0.3048)


def line(kind, address="ABC123", off_s=0, head="MSG", stamp=None, **given):
    stamp = f"{utc(off_s):%Y/%m/%d,%H:%M:%S.%f}"[:-3] if stamp is None else stamp
    keys = "callsign feet knots track lat lon climb squawk alert emergency spi ground"
    rest = ",".join(str(given.get(key, "")) for key in keys.split())
    return f"{head},{kind},1,1,{address},1,{stamp},{stamp},{rest}\r\n".encode()


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


class Mute(Instrument):
    def receive(self, data):
        pass


class Sky:
    """`model` is a driver's name. A plane is a dict like FAR; by default it is overhead."""

    def __init__(self, model, instrument=None, **options):
        self.model, self._messages = model, 0
        usual = AircraftJson(now_s, GRAZ) if model == "aircraft-json" else Mute(now_s)
        self.wire, self.clock = instrument or usual, SetClock(START, now_s, 0)
        setup = DeviceSetup(
            "it", self.clock, "COM", None, options, memory_wire(self.wire), None, GRAZ
        )
        self.driver = build_driver("aircraft", model, setup)
        self._airspace = Airspace(GRAZ, {"feed": self.driver})
        self._task = asyncio.create_task(self.driver.run())

    def reasons(self, beam=ZENITH):
        assert not self._task.done()
        return " ".join(self._airspace.dangers(self.clock.now(), [beam], 3))

    def send(self, data):
        self.wire.send(data)

    def write(self, entries, off_s=0):
        now = utc(off_s).timestamp()
        table = {"now": now, "messages": self._messages, "aircraft": entries}
        self.wire.document = json.dumps(table).encode()

    def show(self, *planes, off_s=0):
        """One second's output. `off_s` is added to its time stamps."""
        self._messages += len(planes)
        planes = [
            {"address": "ABC123", "east_m": 0, "north_m": 0, "up_m": 3000, "knots": 100} | each
            for each in planes
        ]
        if self.model == "aircraft-json":
            self.write([_entry(**each) for each in planes], off_s)
        elif self.model == "sbs1":
            self.send(b"".join(_lines(off_s, **each) for each in planes) or b"\r\n")
        else:
            self.send(sentence(f"GPRMC,{utc(off_s):%H%M%S.00,A,,,,,,,%d%m%y},,"))
            for each in planes:
                where = "{north_m},{east_m},{up_m},2,{address}".format(**each)
                self.send(sentence(f"PFLAA,0,{where},90,,{each['knots'] * 0.5144:.0f},0.0,1"))
            self.send(sentence("PFLAU,1,1,1,1,0,,0,,,"))

    async def play(self, seconds, act, beam=ZENITH):
        """Acts once a second, and gives the reasons against firing after each."""
        found = []
        for _ in range(seconds):
            await asyncio.sleep(0.1)
            act()
            await asyncio.sleep(0.9)
            found.append(self.reasons(beam))
        return found

    async def settled(self):
        assert (await self.play(9, lambda: self.show(FAR)))[-1] == ""
        return self


def _lines(off_s, address, east_m, north_m, up_m, knots):
    lat, lon = place(east_m, north_m)
    velocity = line(4, address, off_s, knots=knots, track=90, climb=0)
    return velocity + line(3, address, off_s, feet=feet(up_m), lat=lat, lon=lon, ground=0)


def _entry(address, east_m, north_m, up_m, knots, **more):
    lat, lon = place(east_m, north_m)
    entry = {"hex": address.lower(), "alt_baro": feet(up_m), "gs": knots, "lat": lat, "lon": lon}
    return entry | {"seen": 0, "seen_pos": 0} | more
