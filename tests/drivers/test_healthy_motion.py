"""The motion check must never stop a sound mount, however unlike the usual simulator it is."""

import asyncio
import random
from dataclasses import replace
from itertools import pairwise

import pytest

from stationd_drivers.mounts.motion_check import Finding, SlipCheck
from stationd_sim.mounts.axis import Axis
from tests.drivers.bench import now_s
from tests.drivers.motion import MOUNTS, ROTATORS, mount, slew, steer, track, true_az_deg
from tests.support import run_virtual, shared


def usual(bench):
    pass


def late(bench):
    """A brake must lift before each move."""
    go, halt = bench.sim.go, bench.sim.halt

    def after(act):
        return lambda *goal: bench.sim.later(1.5, lambda: (bench.sim.advance(), act(*goal)))

    bench.sim.go, bench.sim.halt = after(go), after(halt)


def dead_band(bench):
    """K3NG's, as it comes."""
    sim, go = bench.sim, bench.sim.go

    def go_if_far(*goals_deg):
        pairs = zip((sim.az, sim.el), goals_deg, strict=True)
        go(
            *(
                g if g is not None and (a.rate_deg_s or abs(g - a.angle_deg) > 3) else None
                for a, g in pairs
            )
        )

    sim.go = go_if_far


def slow(bench):
    for axis in bench.sim.az, bench.sim.el:
        axis.spec = replace(axis.spec, max_rate_deg_s=1.0)


def read_as(reading):
    def prepare(bench):
        for axis in bench.sim.az, bench.sim.el:
            axis.__class__ = type("Sensed", (Axis,), {"reading_deg": property(reading)})

    prepare.__name__ = reading.__name__
    return prepare


@read_as
def coarse(axis):
    return round(axis.angle_deg / 2) * 2


@read_as
def noisy(axis):
    return axis.angle_deg + random.Random(now_s()).uniform(-0.8, 0.8)


@read_as
def stale(axis):
    """The controller looks at its sensor once a second."""
    if vars(axis).get("second") != int(now_s()):
        axis.second, axis.held_deg = int(now_s()), axis.angle_deg
    return axis.held_deg


@read_as
def backlash(axis):
    was_deg = vars(axis).get("load_deg", axis.angle_deg)
    axis.load_deg = min(max(was_deg, axis.angle_deg - 0.15), axis.angle_deg + 0.15)
    return axis.load_deg


def lossy(bench):
    """One message in twenty is lost, either way."""
    chance, receive = random.Random(1), bench.sim.receive
    bench.cable.alter = lambda data: data if chance.random() > 0.05 else b""
    bench.sim.receive = lambda data: receive(data) if chance.random() > 0.05 else None


def slow_line(bench):
    bench.sim.byte_s = 10 / 1200


def approaching(bench):
    """A NexStar's go-to runs to a place beside its goal, pauses, and comes in from there."""
    sim, go = bench.sim, bench.sim.go

    def come_in(goal):
        sim.advance()
        if sim._going and sim.goal == goal:
            if sim.az.rate_deg_s or sim.el.rate_deg_s:
                sim.later(0.5, come_in, goal)
            else:
                sim.later(1, lambda: sim._going and sim.goal == goal and (sim.advance(), go(*goal)))

    def go_beside(*goal):
        goal = tuple(round(each, 3) for each in goal)
        if vars(sim).get("goal") != goal:
            sim.goal = goal
            go(goal[0] + 2.5, goal[1] + 2.5)
            sim.later(0.5, come_in, goal)
        elif not (sim.az.rate_deg_s or sim.el.rate_deg_s):
            go(*goal)

    sim.go = go_beside


ODD_MOUNTS = [
    *((model, odd) for model in MOUNTS for odd in (usual, slow, lossy)),
    *((model, odd) for model in ROTATORS for odd in (late, dead_band, coarse, noisy, stale)),
    ("gs232b", slow_line),
    ("nexstar", slow_line),
    ("nexstar", approaching),
    ("sitech", backlash),
]


def wander(model, odd, seed, moves):
    async def main():
        chance = random.Random(seed)
        async with mount(model, odd) as bench:
            for _ in range(moves):
                here_deg = true_az_deg(bench)
                off_deg = chance.choice([0, 1, 4, 60]) * chance.uniform(-1, 1)
                az_deg = min(max(here_deg + off_deg, 40), 400)
                rate_deg_s = chance.choice([0.01, 0.3, 2]) * chance.choice([-1, 1])
                orders = [slew(az_deg, chance.uniform(40, 50)), track(rate_deg_s, az_deg)] * 2
                order = chance.choice([*orders, lambda driver: driver.halt(), lambda _: None])
                await steer(bench, order, chance.choice([0.3, 2, 9]))
                assert bench.driver.motion_fault is None, now_s()
            goal_deg = round(true_az_deg(bench)) + 8
            await steer(bench, slew(goal_deg), 20)
            assert bench.driver.motion_fault is None
            assert true_az_deg(bench) == pytest.approx(goal_deg, abs=3.5)

    run_virtual(main)


@pytest.mark.parametrize(("model", "odd"), ODD_MOUNTS)
def test_a_sound_mount_is_never_stopped(model, odd):
    wander(model, odd, 0, 8)


@pytest.mark.long
@pytest.mark.parametrize(("model", "odd"), ODD_MOUNTS)
def test_a_sound_mount_is_never_stopped_in_a_long_walk(model, odd):
    for seed in range(1, 5):
        wander(model, odd, seed, 60)


@pytest.mark.parametrize("model", MOUNTS)
def test_a_mount_that_nobody_steers_may_be_moved_by_hand(model):
    async def main():
        async with mount(model) as bench:
            await steer(bench, slew(126), 6)
            await asyncio.sleep(5)
            bench.sim.advance()
            bench.sim.go(100, 50)
            await asyncio.sleep(10)
            assert bench.driver.position.value == pytest.approx((100, 50), abs=0.01)
            if model == "sitech":  # and with its clutch loose
                bench.sim.az.encoder_offset_deg = 20
                await asyncio.sleep(1)
            await steer(bench, slew(110), 8)
            assert bench.driver.motion_fault is None
            assert bench.driver.position.value.az_deg == pytest.approx(110, abs=0.01)

    run_virtual(main)


def test_the_real_sitech_capture_has_one_sound_encoder_and_one_that_stands_still():
    def findings(column, motor_counts):
        check = SlipCheck(1.0)
        return [
            check.see(
                (b[column] - a[column]) * 360 / motor_counts,
                (b[column + 1] - a[column + 1]) * 360 / 2**26,
            )
            for a, b in pairwise(rows)
        ]

    lines = shared("data/devices/sitech_motion_decoded.txt").read_text().splitlines()
    rows = [list(map(float, line.split())) for line in lines if line.startswith(" ")]
    assert len(rows) > 200
    # The counts in a turn are those of that mount, as LibSidServo has them.
    assert set(findings(4, 4_394_496)) == {None}
    assert next(filter(None, findings(1, 3_328_000))) is Finding.SLIP
