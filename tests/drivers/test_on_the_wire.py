"""Drivers against the simulated instruments, in virtual time and on a pty."""

import asyncio
import time
from contextlib import asynccontextmanager

import numpy as np
import pytest

from stationd.devices import Aim, Angles, DeviceSetup, Input, Instant, Status
from stationd.runtime.clock import SetClock
from stationd_drivers.laser.watchdog import WatchdogPermit
from stationd_drivers.mounts.sitech import SitechMount
from stationd_drivers.timers.npet import NpetTimer
from stationd_drivers.timers.ticc import TiccCounter
from stationd_sim.laser.watchdog import Watchdog
from stationd_sim.mounts.sitech import Sitech
from stationd_sim.scenario import AxisSpec
from stationd_sim.timers.npet import Npet
from stationd_sim.timers.ticc import Ticc
from stationd_sim.wire import Pty, memory_wire
from tests.support import run_virtual

START = Instant.parse("2020-01-01")
AXIS = {"max_rate_deg_s": 4, "acceleration_deg_s2": 2}


def now_s():
    return asyncio.get_running_loop().time()


@asynccontextmanager
async def driving(kind, instrument=None, port=None, **options):
    connector = memory_wire(instrument) if instrument else None
    driver = kind(DeviceSetup("device", SetClock(START, now_s, 0), port, None, options, connector))
    task = asyncio.create_task(driver.run())
    yield driver
    assert not task.done()
    task.cancel()
    await asyncio.wait([task])


def mount(**az):
    return Sitech(now_s, AxisSpec(100, 4, 2, **az), AxisSpec(45, 4, 2))


@pytest.mark.parametrize("az", [{}, {"zero_deg": 170, "reversed": True}])
def test_the_mount_follows_within_3_arcseconds_and_stops_when_the_aims_do(az):
    async def main():
        sim, errors_deg = mount(**az), []
        async with driving(SitechMount, sim, az=AXIS | az, el=AXIS) as driver:
            while (t := now_s()) < 30:
                driver.follow(
                    Aim(START.plus(t), 110 + t / 2, 50 - t / 5, 0.5, -0.2, (0, 360), (0, 90))
                )
                sim.advance()
                errors_deg.append(
                    np.hypot(sim.az.angle_deg - 110 - t / 2, sim.el.angle_deg - 50 + t / 5)
                )
                await asyncio.sleep(0.02)
            assert max(errors_deg[500:]) * 3600 < 3
            await asyncio.sleep(2.5)
            assert sim.az.rate_deg_s == sim.el.rate_deg_s == 0

    run_virtual(main)


def test_the_mount_is_never_led_past_its_travel():
    async def main():
        sim = mount()
        async with driving(SitechMount, sim, az=AXIS, el=AXIS) as driver:
            while (t := now_s()) < 10:
                driver.follow(
                    Aim(START.plus(t), min(100 + 2 * t, 110), 45, 2, 0, (0, 110), (0, 90))
                )
                await asyncio.sleep(0.02)
                assert sim.az.angle_deg < 110.003  # the gears' own error
            assert sim.az.angle_deg > 109.99

    run_virtual(main)


def test_a_silent_mount_has_no_position_and_gets_no_old_command_when_it_returns():
    async def main():
        sim = mount()
        sim.receive(b"YXY1\r")  # left in checksum mode by another program
        async with driving(SitechMount, sim, port="COM") as driver:
            await asyncio.sleep(1)
            assert driver.position.value == pytest.approx((100, 45), abs=0.002)
            sim.powered = False
            driver.move_to(Angles(0, 0))
            await asyncio.sleep(3)
            assert (driver.position, driver.health.status) == (None, Status.UNREACHABLE)
            assert driver.health.detail.startswith("COM: no valid answer")
            sim.powered = True
            await asyncio.sleep(10)
            assert driver.health.status is Status.OK
            assert driver.position.value == pytest.approx((100, 45), abs=0.002)

    run_virtual(main)


@pytest.mark.parametrize("adi", [True, False])
def test_the_timer_gives_picoseconds_on_either_firmware_and_counts_what_it_cannot_send(adi):
    async def main():
        sim = Npet(now_s, np.random.default_rng(0), adi)
        async with driving(NpetTimer, sim) as driver:
            driver.select(Input.SIGNAL)
            await asyncio.sleep(1)
            slow_ps, fast_ps = (
                10**12 + np.arange(1, 100) * 9_876_543_210,
                2 * 10**12 + np.arange(101) * 10**9,
            )
            sim.pulses(1, np.concatenate([slow_ps, fast_ps]))
            await asyncio.sleep(2)
            sim.flush()
            await asyncio.sleep(0.1)
            (stamps,) = driver.take()
            assert (
                np.abs(stamps.offsets_ps[:99] + (stamps.base_ps - sim.origin_ps) - slow_ps).max()
                < 5
            )
            assert (len(stamps.offsets_ps), driver.lost) == (99 + 51, 50)

    run_virtual(main)


def test_the_ticc_starts_undisturbed_and_a_restart_begins_a_new_era():
    async def main():
        sim, eras = Ticc(now_s, np.random.default_rng(0)), []
        async with driving(TiccCounter, sim) as driver:
            for second in range(60):
                if second in (0, 30):
                    sim.reset()
                await asyncio.sleep(1)
                sim.events([((second + 1) * 10**12, "B")])
                eras += [stamps.era for stamps in driver.take()]
            assert len(set(eras)) == 2
            assert driver.health.status is Status.OK

    run_virtual(main)


def test_a_ticc_line_that_lost_a_digit_is_not_passed_on():
    async def main():
        sim = Ticc(now_s, np.random.default_rng(0))
        async with driving(TiccCounter, sim) as driver:
            await asyncio.sleep(0.1)
            sim.send(b"4.100 chA\r\n714.200 chA\r\n74.300 chA\r\n714.40 chA\r\n794.5 chB\r\n")
            await asyncio.sleep(0.1)
            assert [(s.base_ps, s.offsets_ps.tolist()) for s in driver.take()] == [
                (714_200 * 10**9, [0])
            ]

    run_virtual(main)


def test_the_shutter_is_open_only_while_the_permit_is_renewed():
    async def main():
        sim = Watchdog(now_s)
        async with driving(WatchdogPermit, sim) as driver:

            async def run(ticks, renewing):
                for _ in range(ticks):
                    if renewing:
                        driver.renew(START.plus(now_s() + 0.1))
                    sim.challenge()
                    await asyncio.sleep(0.1)
                return sim.is_open

            assert not await run(5, renewing=False)
            assert await run(5, renewing=True)
            assert not await run(3, renewing=False)
            assert await run(1, renewing=True)
            driver.revoke()
            assert not sim.is_open

    run_virtual(main)


def test_a_port_that_is_missing_then_plugged_in_then_pulled(tmp_path):
    async def until(status, detail):
        deadline = time.monotonic() + 60
        while not (driver.health.status is status and detail in driver.health.detail):
            assert time.monotonic() < deadline, driver.health
            await asyncio.sleep(0.02)

    async def main():
        nonlocal driver
        async with driving(SitechMount, port=str(port)) as driver:
            for _ in range(2):
                await until(Status.UNREACHABLE, f"{port}: cannot open: there is no such port")
                assert driver.position is None
                pty = Pty(mount())
                port.symlink_to(pty.path)
                await until(Status.OK, "SiTech Servo II")
                port.unlink()
                pty.close()

    driver, port = None, tmp_path / "ttyUSB0"
    asyncio.run(main())
