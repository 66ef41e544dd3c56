"""A mount driver and its simulated mount, and ways to move them and to break them."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import replace

from stationd.devices import Aim, Angles
from tests.drivers.bench import MountBench, now, now_s

MOUNTS = ["sitech", "nexstar", "pwi4", "gs232b", "easycomm", "rot2prog", "rotctld"]
ROTATORS = MOUNTS[3:]
TRAVEL_DEG = (0, 450), (0, 90)
TICK_S = 0.1


@asynccontextmanager
async def mount(model, prepare=None, **options):
    """At 123°, 45°. A SiTech has the rates of laser.toml."""
    if model == "sitech":
        az = {"max_rate_deg_s": 10, "acceleration_deg_s2": 4} | options
        options = {"az": az, "el": {"max_rate_deg_s": 2, "acceleration_deg_s2": 2}}
    bench = MountBench("mount", model, **options)
    if model == "sitech":
        for axis, given in ((bench.sim.az, az), (bench.sim.el, options["el"])):
            rates = {key: given[key] for key in ("max_rate_deg_s", "acceleration_deg_s2")}
            axis.spec = replace(axis.spec, **rates)
        bench.sim.encoder_period_s = 0.039
    if prepare:
        prepare(bench)
    task = asyncio.create_task(bench.driver.run())
    try:
        await asyncio.sleep(3)
        yield bench
    finally:
        if task.done():
            task.result()
        task.cancel()
        await asyncio.wait([task])


def true_az_deg(bench):
    bench.sim.advance()
    return bench.sim.az.angle_deg


def track(rate_deg_s=0.5, from_deg=123, travel_deg=TRAVEL_DEG):
    """An order, to be given to a driver at each tick."""
    began_s = now_s()

    def order(driver):
        az_deg = from_deg + rate_deg_s * (now_s() - began_s)
        driver.follow(Aim(now(), az_deg, 45, rate_deg_s, 0, *travel_deg))

    return order


def slew(az_deg, el_deg=45):
    return lambda driver: driver.move_to(Angles(az_deg, el_deg))


async def steer(bench, order, seconds):
    """Gives the order at each tick, until the time is up or the driver finds a fault."""
    until_s = now_s() + seconds
    while now_s() < until_s and not bench.driver.motion_fault:
        order(bench.driver)
        await asyncio.sleep(min(TICK_S, until_s - now_s() + 1e-6))


async def break_it(model, failure, when, phase_s=0.0, **options):
    """Gives the fault, the seconds until it was found, and the degrees that the axis truly went."""
    async with mount(model, **options) as bench:
        order = {"tracking": track(), "slow": track(0.02)}.get(when) or slew(400)
        if failure == "runaway":  # it runs upward, and so against the order
            order = slew(5) if when in ("starting", "slewing") else order
        lead_s = {"tracking": 12, "slow": 12, "starting": 0, "slewing": 4}[when]
        await steer(bench, order, lead_s + phase_s * bool(lead_s))
        await asyncio.sleep(phase_s * (not lead_s))
        assert bench.driver.motion_fault is None
        from_deg, from_s = true_az_deg(bench), now_s()
        setattr(bench.sim.az, failure, 30.0 if failure == "encoder_offset_deg" else True)
        await steer(bench, order, 300 if when == "slow" else 40)
        found_s = now_s() - from_s
        for _ in range(40):  # the daemon may not have heard yet
            order(bench.driver)
            await asyncio.sleep(TICK_S)
        went_deg = abs(true_az_deg(bench) - from_deg)
        assert failure == "runaway" or not bench.driver.motion_fault or not bench.sim.az.rate_deg_s
        return bench.driver.motion_fault, found_s, went_deg
