"""What one driver must do, beyond the suite that all share."""

import asyncio

import pytest

from stationd.devices import Aim, FirePlan, GateWindow, Status
from stationd_sim.laser.quanta_ray import WARM_UP_S
from tests.drivers.bench import now, on_bench
from tests.support import run_virtual


def test_the_laser_is_lit_only_to_fire_holds_at_once_and_goes_dark_when_idle():
    async def main():
        async with on_bench("laser", "quanta-ray", lamps_off_s=20) as bench:
            await asyncio.sleep(3)
            assert (bench.driver.health.status, bench.sim.is_on) == (Status.OK, False)
            assert await bench.run(WARM_UP_S) == 0
            assert await bench.run(3) > 20
            bench.driver.stop()
            assert not bench.sim.repeating
            await asyncio.sleep(19)
            assert (bench.sim.is_on, bench.sim.repeating) == (True, False)
            await asyncio.sleep(3)
            assert not bench.sim.is_on

    run_virtual(main)


def test_the_lasers_watchdog_turns_it_off_and_it_does_not_fire_again_unasked():
    async def main():
        async with on_bench("laser", "quanta-ray") as bench:
            await bench.run(WARM_UP_S + 2)
            bench.sim.powered = False  # the line, that is
            await asyncio.sleep(5.1)
            assert not bench.sim.is_on
            bench.driver.fire(FirePlan(10**11))
            bench.sim.powered = True
            await asyncio.sleep(3)
            bench.driver.stop()
            await asyncio.sleep(20)
            assert not bench.sim.repeating

    run_virtual(main)


def test_a_gate_too_far_off_for_the_laser_stays_shut_and_says_so():
    async def main():
        async with on_bench("gate", "dg645") as bench:
            for _ in range(4):
                await asyncio.sleep(0.5)
                bench.driver.open(GateWindow(now(), 1.6e11, 0, 0, 200_000))
            assert "lower ranging.fire_hz" in bench.driver.health.detail
            assert bench.sim.opens_ps([0.0]) is None

    run_virtual(main)


def test_a_nexstar_that_ran_on_without_its_line_is_stopped_when_it_is_back():
    async def main():
        async with on_bench("mount", "nexstar") as bench:
            for tick in range(40):
                bench.driver.follow(Aim(now(), 123 + tick / 10, 45, 1, 0, (0, 360), (0, 90)))
                await asyncio.sleep(0.1)
            bench.sim.plugged = False
            bench.sim.hang_up()
            await asyncio.sleep(3)
            assert bench.sim.az.rate_deg_s > 0.5
            bench.sim.plugged = True
            await asyncio.sleep(4)
            assert bench.sim.az.rate_deg_s == 0

    run_virtual(main)


@pytest.mark.parametrize(("step_deg", "most"), [(0, 31), (4, 8)])
def test_a_step_spares_the_relays(step_deg, most):
    async def main():
        async with on_bench("mount", "gs232a", step_deg=step_deg) as bench:
            for tick in range(300):
                bench.driver.follow(Aim(now(), 123 + tick / 10, 45, 1, 0, (0, 360), (0, 90)))
                await asyncio.sleep(0.1)
            goals = {each for each in bench.cable.sent.split(b"\r") if each.startswith(b"W")}
            assert most - 3 <= len(goals) <= most

    run_virtual(main)


def test_an_md01_that_answers_its_moves():
    async def main():
        async with on_bench("mount", "rot2prog") as bench:
            bench.sim.answers_moves, bench.sim.pulses = True, 4
            assert await bench.run(10) > 5
            assert bench.cable.opened == 1

    run_virtual(main)
