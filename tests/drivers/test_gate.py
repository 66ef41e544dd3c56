"""A DG645 under a laser that keeps its own time."""

import asyncio
from contextlib import asynccontextmanager

import numpy as np
import pytest

from stationd.devices import DeviceSetup, GateWindow, Status
from stationd.runtime.clock import SetClock
from stationd_drivers.laser.dg645 import Dg645
from stationd_sim.laser import dg645
from stationd_sim.wire import memory_wire
from tests.drivers.bench import START, now, now_s
from tests.support import run_virtual

LAGEOS_PS, WIDTH_PS = 45e9, 200_000


class Range:
    def __init__(self, line_baud=115_200, baud=None, fire_hz=10, **options):
        self.sim, self._period_s = dg645.Dg645(now_s), 1 / fire_hz
        self.sim.byte_s = 10 / line_baud
        clock, wire = SetClock(START, now_s, 0), memory_wire(self.sim)
        self.driver = Dg645(DeviceSetup("gate", clock, "COM", baud, options, wire, fire_hz=fire_hz))
        self.troubles, self.width_ps = set(), None

    @asynccontextmanager
    async def running(self):
        task = asyncio.create_task(self.driver.run())
        await asyncio.sleep(1)
        yield self
        assert not task.done()
        task.cancel()
        await asyncio.wait([task])

    async def fire(self, shots, flight_ps=LAGEOS_PS):
        """Gives the number of returns that found the gate open."""
        caught = 0
        for _ in range(shots):
            self.driver.open(GateWindow(now(), flight_ps, 0, 0, WIDTH_PS))
            aborted, gate = self.sim.aborted, self.sim.opens_ps(np.array([now_s()]))
            await asyncio.sleep(self._period_s)
            if gate and self.sim.aborted == aborted:
                self.width_ps = gate[1]
                caught += 0 < flight_ps - gate[0][0] < gate[1]
            if self.driver.health.status is not Status.OK:
                self.troubles.add(self.driver.health.detail)
        return caught


def test_i4_a_gate_that_loses_its_reference_is_widened_and_says_so():
    async def main():
        async with Range().running() as station:
            await station.fire(10)
            assert (await station.fire(10), station.width_ps) == (10, WIDTH_PS)
            assert station.driver.blind_spots == []
            station.sim.timebase = 0  # 5 ppm, or 225 ns
            assert await station.fire(13) < 13
            assert await station.fire(20) == 20
            assert "its own crystal" in station.driver.blind_spots[0]
            station.sim.timebase = 3
            await station.fire(15)
            assert (station.width_ps, station.driver.blind_spots) == (WIDTH_PS, [])
            assert not station.troubles

    run_virtual(main)


def test_a_measured_timebase_narrows_the_gate_and_is_named_before_any_pass():
    async def main():
        station = Range(timebase_ppm=6)
        station.sim.timebase = 0
        async with station.running():
            assert "6 ppm" in station.driver.blind_spots[0]
            await station.fire(10)
            assert await station.fire(10) == 10
            assert station.width_ps == pytest.approx(WIDTH_PS + 2 * 270_000, abs=10)

    run_virtual(main)


@pytest.mark.parametrize("since_start", [False, True])
@pytest.mark.parametrize(
    "left_over", [b"BURM 1;BURD 0.001", b"ADVT 1;PRES 0,3", b"ADVT 1;PRES 1,2", b"DLAY 7,0,0.35"]
)
def test_i4_left_over_settings_of_the_gate_are_cleared(left_over, since_start):
    async def main():
        station = Range()
        if not since_start:
            station.sim.receive(left_over + b"\n")
        async with station.running():
            if since_start:
                station.sim.receive(left_over + b"\n")
                await asyncio.sleep(11)
            await station.fire(10)
            assert await station.fire(20) == 20

    run_virtual(main)


def test_i5_a_line_too_slow_for_the_shots_is_refused_and_aborts_nothing():
    async def main():
        async with Range(9600, 9600).running() as station:
            assert await station.fire(30) == 0
            assert "at 9600 baud the gate cannot be set" in station.driver.health.detail
            assert station.sim.aborted == 0

    run_virtual(main)


@pytest.mark.parametrize(
    ("baud", "fire_hz", "flight_ps"), [(9600, 5, LAGEOS_PS), (9600, 10, 11e9), (19_200, 10, 48e9)]
)
def test_i5_a_slow_line_with_time_enough_loses_no_gate(baud, fire_hz, flight_ps):
    async def main():
        async with Range(baud, baud, fire_hz).running() as station:
            await station.fire(15, flight_ps)
            assert await station.fire(100, flight_ps) == 100
            assert not station.troubles

    run_virtual(main)


def test_i5_aborted_gates_are_a_fault_where_a_port_server_hides_the_slow_line():
    async def main():
        async with Range(line_baud=9600).running() as station:
            await station.fire(30)
            assert station.sim.aborted
            assert "its gates are cut short" in station.driver.health.detail
            station.sim.byte_s = 10 / 115_200
            await station.fire(70)
            assert await station.fire(20) == 20
            assert station.driver.health.status is Status.OK

    run_virtual(main)
