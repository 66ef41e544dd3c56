"""Each driver on a cable that can misbehave, with its simulated instrument at the other end."""

import asyncio
import random
from collections import deque
from contextlib import asynccontextmanager

import numpy as np

from stationd.control.health.instruments import device_slots
from stationd.devices import Angles, DeviceSetup, FirePlan, GateWindow, Input, Instant
from stationd.devices.setup import build_driver
from stationd.runtime.clock import SetClock
from stationd_sim.alone import empty_world
from stationd_sim.timers import stream
from stationd_sim.wire import memory_wire

START = Instant.parse("2020-01-01T00:00:00.3")
STEP_S = 0.1


def now_s():
    return asyncio.get_running_loop().time()


def now():
    return START.plus(now_s())


class Cable(asyncio.Protocol):
    def __init__(self, instrument):
        self._instrument, self._random = instrument, random.Random(0)
        self._bytes = deque()
        self.fault, self.sent, self.opened, self.spoilt = None, b"", 0, 0
        self.alter = lambda data: data

    async def connect(self, protocol):
        self.opened += 1
        self._driver, self._wire = protocol, await memory_wire(self._instrument)(self)
        self.close, self.get_write_buffer_size = self._wire.close, lambda: 0
        return self

    def write(self, data):
        self.sent += data
        if self.fault == "echo":
            self._driver.data_received(data)
        self._wire.write(data)

    def connection_lost(self, exc):
        self._driver.connection_lost(exc)

    def data_received(self, data):
        data, chance = self.alter(data), self._random
        if self.fault == "split":
            if not self._bytes:
                asyncio.get_running_loop().call_soon(self._trickle)
            self._bytes += data
            return
        if self.fault in ("garbage", "damage") and data and chance.random() < 0.3:
            self.spoilt, at = self.spoilt + 1, chance.randrange(len(data))
            if self.fault == "garbage":
                junk = chance.randbytes(chance.randint(3, 30))
                data = chance.choice([junk + data, data + junk, junk])
            else:
                data = data[:at] + bytes([data[at] ^ 0x80]) + data[at + 1 :]
        self._driver.data_received(data)

    def _trickle(self):
        self._driver.data_received(bytes([self._bytes.popleft()]))
        if self._bytes:
            asyncio.get_running_loop().call_later(1e-6, self._trickle)


class Bench:
    """`work` does a step's work as the daemon would, and gives, for each new reading, whether it
    is true. `held` is what the driver must withdraw when it loses its instrument.
    """

    held = None
    notices_s = 5  # that its instrument is silent

    def __init__(self, section, model, baud=None, record_dir=None, **options):
        self.world = empty_world(section, model, START, now_s)
        self.sim = self.world.instruments[section]
        self.cable, self._last, self.site = Cable(self.sim), None, self.world._scenario.site
        clock = SetClock(START, now_s, 0)
        setup = DeviceSetup(
            section, clock, "COM", baud, options, self.cable.connect, record_dir, self.site
        )
        self.driver = build_driver(device_slots()[section].kind, model, setup)
        self.prepare()

    def prepare(self):
        pass

    def work(self):
        reading, last = getattr(self.driver, self.held), self._last
        self._last = reading
        return [self.is_true(reading.value)] if reading and reading is not last else []

    async def run(self, seconds):
        """Gives the number of readings, all of which must be true."""
        count = 0
        for _ in range(round(seconds / STEP_S)):
            verdicts = self.work()
            assert all(verdicts), f"a false reading at {now_s():.1f} s"
            count += len(verdicts)
            await asyncio.sleep(STEP_S)
        return count

    async def until(self, check, seconds):
        deadline_s = now_s() + seconds
        while not check():
            assert now_s() < deadline_s, self.driver.health
            await self.run(STEP_S)

    @asynccontextmanager
    async def running(self):
        tasks = [asyncio.create_task(each) for each in (self.driver.run(), self.world.run(STEP_S))]
        try:
            yield self
        finally:
            for task in tasks:
                if task.done():
                    task.result()
                task.cancel()
            await asyncio.wait(tasks)


class MountBench(Bench):
    held, notices_s, place = "position", 12, Angles(123.0, 45.0)

    def prepare(self):
        for axis, angle_deg in zip((self.sim.az, self.sim.el), self.place, strict=True):
            axis.motor_deg = axis.goal_deg = angle_deg

    def work(self):
        self.driver.move_to(self.place)
        return super().work()

    def is_true(self, angles):
        return np.allclose(angles, self.place, atol=0.006, rtol=0)


class TimerBench(Bench):
    """Events come at whole tenths of a second, as does the PPS."""

    notices_s, _first = 21, None

    def work(self):
        times_ps = np.array([round(now_s() / STEP_S + 2) * 10**11])
        if isinstance(self.sim, stream.StreamTimer):
            self.sim.pulses(stream.SHOTS, times_ps)
        else:
            self.sim.pulses(1, times_ps)
        self.driver.select(Input.SIGNAL)
        counts_ps = [s.base_ps + each for s in self.driver.take() for each in s.offsets_ps.tolist()]
        self._first = self._first or (counts_ps and counts_ps[0])
        return [
            abs(each - self._first) < 10**15 and (each - self._first + 500) % 10**11 < 1000
            for each in counts_ps
        ]


class IntervalBench(Bench):
    def work(self):
        starts_ps = np.array([round(now_s() / STEP_S + 2) * 10**11])
        self.sim.pulses(starts_ps, starts_ps + 12_345_678_901)
        self.driver.measure(True)
        return [abs(each.length_ps - 12_345_678_901) < 150 for each in self.driver.take_intervals()]


class CounterBench(Bench):
    beat_hz = 50_123.25

    def prepare(self):
        self.world._receiver.cycles = lambda time_s: self.beat_hz * time_s

    def work(self):
        return [
            abs(hz - 50_123.25) < 1e-4 and 0 < heard.since(heard.rounded()) < 0.35
            for hz, heard in self.driver.take_counts()
        ]


class WeatherBench(Bench):
    held, notices_s = "weather", 25

    def is_true(self, weather):
        true = vars(self.world._scenario.weather).values()
        return np.allclose(list(vars(weather).values()), list(true), atol=0.051, rtol=0)


class ClockBench(Bench):
    held = "host_error_s"

    def is_true(self, error_s):
        return abs(error_s) < 0.03


class FeedBench(Bench):
    held, notices_s = "heard", 66

    def work(self):
        new = [each for each in self.driver.aircraft() if each.time != self._last]
        self._last = new[0].time if new else self._last
        return [self.is_true(each) for each in new]

    def is_true(self, aircraft):
        (flight,), site = self.sim.flights, self.site
        east_m, north_m = flight.at(aircraft.time.since(START))
        lat_deg = site.lat_deg + north_m / 111_200
        lon_deg = site.lon_deg + east_m / 111_200 / np.cos(np.radians(lat_deg))
        return (
            aircraft.address == flight.address
            and np.allclose((aircraft.lat_deg, aircraft.lon_deg), (lat_deg, lon_deg), 0, 0.001)
            and abs(aircraft.altitude_m - site.height_m - flight.up_m) < 5
        )


class ReceiverBench(Bench):
    held, notices_s = "tuned_hz", 8

    def prepare(self):
        self.sim.frequency_hz = 437_000_000

    def work(self):
        self.driver.tune(437e6 + int(now_s()) % 2 * 100)
        return super().work()

    def is_true(self, frequency_hz):
        return frequency_hz in (437e6, 437e6 + 100)


class GateBench(Bench):
    """Its readings are the gates that its instrument gives."""

    def work(self):
        self.driver.open(GateWindow(now(), 2e10, 0, 0, 200_000))
        gate = self.sim.opens_ps(np.array([now_s()]))
        return [(gate[0][0], gate[1]) == (2e10 - 100_000, 200_000)] if gate else []


class LaserBench(Bench):
    """Its readings are the pulses, none of which may come without the watchdog."""

    def prepare(self):
        self._take, self.sim.take_pulses_ps = self.sim.take_pulses_ps, list

    def work(self):
        self.driver.fire(FirePlan(10**11))
        return [self.sim.watchdog_s == 5] * len(self._take())


class PermitBench(Bench):
    held = "shutter_open"

    def is_true(self, is_open):
        return not is_open


BENCHES = {
    **{
        ("mount", model): MountBench
        for model in "sitech gs232a gs232b easycomm rot2prog nexstar rotctld pwi4".split()  # noqa: SIM905
    },
    ("shot_timer", "npet"): TimerBench,
    ("shot_timer", "ticc"): TimerBench,
    ("timer", "stream"): TimerBench,
    ("return_timer", "sr620"): IntervalBench,
    ("counter", "sr620"): CounterBench,
    ("counter", "53230a"): CounterBench,
    ("receiver", "rigctld"): ReceiverBench,
    ("gate", "dg645"): GateBench,
    ("laser", "quanta-ray"): LaserBench,
    ("permit", "watchdog"): PermitBench,
    ("weather", "wxt"): WeatherBench,
    ("weather", "met4"): WeatherBench,
    ("clock", "nmea"): ClockBench,
    ("clock", "ubx"): ClockBench,
    ("adsb", "aircraft-json"): FeedBench,
    ("adsb", "sbs1"): FeedBench,
    ("flarm", "flarm"): FeedBench,
}


def on_bench(section, model, **options):
    return BENCHES[section, model](section, model, **options).running()
