"""Each failure of a mount is injected, and judged by where the simulated axis truly goes."""

import asyncio

import pytest

from stationd.devices import MotionChecked, Status
from stationd_drivers.mounts.motion_check import AxisCheck, Demand, Finding, Tolerances
from tests.drivers.motion import MOUNTS, break_it, mount, slew, steer, track, true_az_deg
from tests.support import run_virtual

every_mount = pytest.mark.parametrize("model", MOUNTS)
MOMENTS = "tracking", "starting", "slewing"
QUICK = {  # for a rotator with no lag and no dead band
    "gs232b": {"respond_s": 0.45, "slack_deg": 0.5},
    "easycomm": {"respond_s": 0.4, "slack_deg": 0.5},
}

# The most true motion at each of the moments, as docs/safety.md gives it. What is over 3° is owed
# to the mount's braking, or to the lag and dead band that a sound one may have.
FROZEN_DEG = [
    ("sitech", {}, (3, 3, 3)),
    ("nexstar", {}, (3, 3, 4.5)),
    ("pwi4", {}, (3, 10, 22)),
    ("gs232b", {}, (26, 19, 4.5)),
    ("easycomm", {}, (26, 19, 4.5)),
    ("rotctld", {}, (26, 19, 4.5)),
    ("rot2prog", {}, (48, 22, 31)),
    ("gs232b", QUICK["gs232b"], (3, 3, 4.5)),
    ("easycomm", QUICK["easycomm"], (3, 3, 4.5)),
]
REVERSED_DEG = [
    ("sitech", {}, (3, 3, 3)),
    ("nexstar", {}, (3, 3, 4.5)),
    ("pwi4", {}, (3, 3, 19)),
    ("gs232b", {}, (7, 7, 7)),
    ("easycomm", {}, (7, 7, 7)),
    ("rotctld", {}, (7, 7, 7)),
    ("rot2prog", {}, (17, 11, 15)),
]


def outcome(model, failure, when, phase_s=0.0, **options):
    async def main():
        found.extend(await break_it(model, failure, when, phase_s, **options))

    found = []
    run_virtual(main)
    return found


def stops_within(model, failure, options, limits_deg, phase_s=0.0):
    for when, most_deg in zip(MOMENTS, limits_deg, strict=True):
        fault, _, went_deg = outcome(model, failure, when, phase_s, **options)
        assert fault.startswith("the azimuth axis "), when
        assert 0.3 < went_deg <= most_deg, when


@pytest.mark.parametrize(("model", "options", "limits_deg"), FROZEN_DEG)
def test_s4_a_frozen_encoder_stops_its_axis(model, options, limits_deg):
    stops_within(model, "encoder_frozen", options, limits_deg)


@pytest.mark.parametrize(("model", "options", "limits_deg"), REVERSED_DEG)
def test_a_reversed_encoder_stops_its_axis(model, options, limits_deg):
    stops_within(model, "encoder_reversed", options, limits_deg)


@pytest.mark.long
@pytest.mark.parametrize("phase_s", [0.13, 0.47, 0.81, 1.35])
def test_the_limits_hold_wherever_between_polls_the_encoder_fails(phase_s):
    for failure, rows in ("encoder_frozen", FROZEN_DEG), ("encoder_reversed", REVERSED_DEG):
        for model, options, limits_deg in rows:
            stops_within(model, failure, options, limits_deg, phase_s)


@pytest.mark.parametrize("model", QUICK)
def test_the_quick_options_do_not_stop_a_quick_rotator(model):
    async def main():
        async with mount(model, **QUICK[model]) as bench:
            await steer(bench, track(), 20)
            for az_deg in 170, 150, 151, 149:
                await steer(bench, slew(az_deg), 8)
            assert bench.driver.motion_fault is None
            assert true_az_deg(bench) == pytest.approx(149, abs=0.1)

    run_virtual(main)


def test_a_small_goal_does_not_leave_a_rotator_with_a_frozen_sensor_running():
    async def main():
        async with mount("gs232b") as bench:
            bench.sim.az.encoder_frozen = True
            await steer(bench, slew(124), 60)
            assert 125 < true_az_deg(bench) < 123 + 20

    run_virtual(main)


@every_mount
def test_a_reading_that_jumps_is_a_fault(model):
    fault, found_s, _ = outcome(model, "encoder_offset_deg", "tracking")
    assert fault.startswith("the azimuth axis ")
    assert found_s < 4


@every_mount
def test_a_stalled_axis_is_a_fault(model):
    fault, found_s, _ = outcome(model, "jammed", "slewing")
    assert "stood still" in fault
    assert found_s < 6.5


@every_mount
def test_a_drive_that_is_stuck_on_is_a_fault(model):
    fault, found_s, _ = outcome(model, "runaway", "tracking")
    assert "not told to" in fault
    assert found_s < 9


@every_mount
def test_a_fault_holds_through_orders_and_a_lost_link_until_it_is_cleared(model):
    async def main():
        async with mount(model) as bench:
            driver, sim = bench.driver, bench.sim
            assert isinstance(driver, MotionChecked)
            sim.az.jammed = True
            await steer(bench, slew(160, 85), 10)
            fault, sim.az.jammed = driver.motion_fault, False
            sim.hang_up()
            for _ in range(100):
                slew(160, 85)(driver)
                await asyncio.sleep(0.1)
            assert fault is not None
            assert (driver.motion_fault, driver.health.status) == (fault, Status.OK)
            assert abs(true_az_deg(bench) - 123) < 3
            assert 45 < driver.position.value.el_deg < 65
            driver.clear_fault()
            await steer(bench, slew(160), 15)
            assert driver.motion_fault is None
            assert true_az_deg(bench) == pytest.approx(160, abs=0.01)

    run_virtual(main)


@every_mount
def test_a_halt_is_sent_when_the_link_is_back_and_motion_after_it_is_a_fault(model):
    async def main():
        async with mount(model) as bench:
            driver, sim = bench.driver, bench.sim
            await steer(bench, slew(240), 2)
            sim.plugged = False
            sim.hang_up()
            await steer(bench, lambda driver: driver.halt(), 0.5)
            assert (driver.position, sim.az.rate_deg_s > 1) == (None, True)
            sim.plugged = True
            await steer(bench, lambda driver: driver.halt(), 10)
            assert true_az_deg(bench) < 220
            assert (sim.az.rate_deg_s, driver.motion_fault) == (0, None)
            sim.go(300, None)  # nobody asked for this
            await steer(bench, lambda driver: driver.halt(), 8)
            assert "not told to" in driver.motion_fault
            await asyncio.sleep(6)
            assert true_az_deg(bench) < 240
            assert sim.az.rate_deg_s == 0

    run_virtual(main)


def test_an_axis_past_its_travel_and_moving_outward_is_a_fault_whatever_its_goal():
    check, findings = AxisCheck(Tolerances(1, 1, 0.01, 30, 2, 5)), []
    for tick in range(40):
        findings.append(check.see(88 + tick / 10, tick / 10, tick / 10))
        check.tell(Demand(120, travel_deg=(0, 90)), tick / 10)
    assert findings.index(Finding.OUTSIDE) == 32
    assert not any(findings[:32])
