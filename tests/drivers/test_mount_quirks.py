"""Where real mounts differ from their plainest simulation."""

import asyncio
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stationd.devices import Status
from stationd_drivers.mounts import easycomm, gs232
from tests.drivers.bench import BENCHES, now_s, on_bench
from tests.drivers.motion import mount, slew, steer, track, true_az_deg
from tests.support import run_virtual

WIDE_DEG = (-400, 800), (0, 90)


async def worst_error_arcsec(bench, rate_deg_s, from_deg):
    """Of the true axis, and of the reading, once it has caught up."""
    began_s, errors_deg = now_s(), []
    order = track(rate_deg_s, from_deg, WIDE_DEG)
    await steer(bench, order, 8)
    for _ in range(60):
        await steer(bench, order, 0.1)
        wanted_deg, read = from_deg + rate_deg_s * (now_s() - began_s), bench.driver.position
        then_deg = wanted_deg + rate_deg_s * read.time.since(bench.driver.link.now())
        errors_deg += [true_az_deg(bench) - wanted_deg, read.value.az_deg - then_deg]
    assert bench.driver.motion_fault is None
    return max(map(abs, errors_deg)) * 3600


def opposed(bench):
    bench.sim.opposed.add(bench.sim.az)


def wrapping(az_deg, motor_offset=0):
    def prepare(bench):
        sim, motor = bench.sim, bench.sim._motor
        sim.encoders_wrap, sim.az.motor_deg, sim.az.goal_deg = True, az_deg, az_deg
        sim._motor = lambda axis: motor(axis) + motor_offset

    return prepare


def test_i3_an_encoder_that_counts_against_its_motor_tracks_with_the_option():
    async def main():
        async with mount("sitech", opposed, opposed=True) as bench:
            assert await worst_error_arcsec(bench, 1, 125) < 6

    run_virtual(main)


def test_i3_without_that_option_it_is_stopped_and_the_option_is_named():
    async def main():
        async with mount("sitech", opposed) as bench:
            await steer(bench, slew(200), 10)
            await asyncio.sleep(3)
            assert "the option opposed" in bench.driver.motion_fault
            assert abs(true_az_deg(bench) - 123) < 1

    run_virtual(main)


@pytest.mark.parametrize(("from_deg", "rate_deg_s"), [(350, 1), (10, -1)])
def test_i3_an_encoder_that_wraps_tracks_through_its_wrap(from_deg, rate_deg_s):
    async def main():
        async with mount("sitech", wrapping(from_deg)) as bench:
            assert await worst_error_arcsec(bench, rate_deg_s, from_deg) < 6

    run_virtual(main)


@pytest.mark.parametrize(
    ("motor_offset", "options", "read_deg"),
    [(0, {}, -100), (3_000_000, {"starts_near_deg": 0}, -100), (3_000_000, {}, 260)],
)
def test_i3_the_first_turn_comes_from_the_motor_or_else_the_option(motor_offset, options, read_deg):
    async def main():
        async with mount("sitech", wrapping(-100, motor_offset), **options) as bench:
            assert bench.driver.position.value.az_deg == pytest.approx(read_deg, abs=0.01)

    run_virtual(main)


def test_i3_the_turn_is_kept_while_the_line_is_down():
    async def main():
        async with mount("sitech", wrapping(300, 3_000_000)) as bench:
            bench.sim.plugged = False
            bench.sim.hang_up()
            bench.sim.advance()
            bench.sim.go(520, None)
            await asyncio.sleep(30)
            bench.sim.plugged = True
            await asyncio.sleep(7)
            assert bench.driver.position.value.az_deg == pytest.approx(520, abs=0.01)

    run_virtual(main)


def test_i3_an_encoder_that_lags_in_a_sawtooth_costs_no_accuracy():
    async def main():
        async with mount("sitech") as bench:
            assert bench.sim.encoder_period_s == 0.039  # up to 140″ at this rate
            assert await worst_error_arcsec(bench, 1, 125) < 6

    run_virtual(main)


@pytest.mark.parametrize(
    ("section", "model", "deaf_s"),
    [
        ("mount", "easycomm", 12),
        ("mount", "easycomm", 150),
        ("mount", "gs232b", 12),
        ("mount", "sitech", 12),
        ("permit", "watchdog", 12),
        ("shot_timer", "ticc", 30),
    ],
)
def test_i2_an_instrument_that_resets_on_opening_connects(section, model, deaf_s):
    async def main():
        bench, timers = BENCHES[section, model](section, model), []
        sim, connected = bench.sim, bench.sim.connected

        def reset():
            for timer in timers:
                timer.cancel()
            sim.powered = False
            timers.append(asyncio.get_running_loop().call_later(deaf_s, start))

        def start():
            sim.powered = True
            connected()

        sim.connected = reset
        async with bench.running():
            await bench.until(lambda: bench.driver.health.status is Status.OK, 3 * deaf_s + 10)
            assert now_s() > deaf_s

    run_virtual(main)


def test_i9_a_nexstar_does_not_drift_after_its_start_or_from_its_park():
    async def main():
        async with mount("nexstar") as bench:
            await asyncio.sleep(60)
            assert true_az_deg(bench) == pytest.approx(123, abs=0.002)
            bench.sim.tracking = True  # from the hand controller
            await asyncio.sleep(10)
            assert true_az_deg(bench) > 123.02
            await steer(bench, slew(130), 8)
            await asyncio.sleep(60)
            assert true_az_deg(bench) == pytest.approx(130, abs=0.002)

    run_virtual(main)


@pytest.mark.parametrize(
    ("model", "pattern", "k3ng", "el_deg"),
    [
        ("easycomm", rb"AZ(\S+) EL(\S+)\n", rb"+\1 +\2 ", 45),
        ("easycomm", rb"AZ(\S+) EL\S+\n", rb"+\1\r-1.0\r", -1),
        ("gs232b", rb"  EL=045", rb"EL=00-1", -1),
        ("gs232a", rb"\+0045", rb"-000-1", -1),
    ],
)
def test_i11_k3ngs_replies_are_read(model, pattern, k3ng, el_deg):
    async def main():
        async with on_bench("mount", model) as bench:
            bench.cable.alter = lambda data: re.sub(pattern, k3ng, data)
            await asyncio.sleep(3)
            assert bench.driver.position.value == (123, el_deg)

    run_virtual(main)


@given(st.integers(0, 450), st.integers(-20, 180), st.integers(1, 9))
def test_i11_k3ngs_replies_are_read_whole_or_not_at_all(az, el, cut):
    bare = b"+%.1f %+.1f " % (az, el)
    padded = b"AZ=%03dEL=%s%d\r\n" % (az, b"0" * ((el < 10) + (el < 100)), el)
    assert easycomm.find_position(bare) == gs232.find_reply(padded)[:2] == (az, el)
    assert easycomm.find_position(bare[:-cut]) is gs232.find_reply(padded[: -cut - 1]) is None


@pytest.mark.parametrize("goal_deg", [-150, 420])
@pytest.mark.parametrize("how", ["slew", "track"])
def test_s19_pwi4_flies_the_route_that_was_planned(how, goal_deg):
    async def main():
        async with mount("pwi4") as bench:
            order = slew(goal_deg) if how == "slew" else track(0.01, goal_deg, WIDE_DEG)
            for _ in range(40):
                before_deg = abs(true_az_deg(bench) - goal_deg)
                await steer(bench, order, 0.5)
                assert abs(true_az_deg(bench) - goal_deg) < max(before_deg, 2)
            assert true_az_deg(bench) == pytest.approx(goal_deg, abs=0.3)
            assert bench.driver.position.value.az_deg == pytest.approx(goal_deg, abs=0.3)

    run_virtual(main)


def test_s19_a_pwi4_too_old_to_set_its_wrap_is_stopped_when_it_goes_the_other_way():
    async def main():
        async with mount("pwi4", lambda bench: setattr(bench.sim, "can_set_wrap", False)) as bench:
            await steer(bench, slew(10), 15)
            assert true_az_deg(bench) == pytest.approx(10, abs=0.01)
            await steer(bench, slew(-10), 15)
            await asyncio.sleep(3)
            assert "not told to" in bench.driver.motion_fault
            assert 10 < true_az_deg(bench) < 13

    run_virtual(main)
