"""A station with thirty targets and random faults, left alone."""

import asyncio
import gc
import json
import math
import os
import time
from collections import Counter
from pathlib import Path

import numpy as np

from stationd.cli.sim_launch import in_virtual_time
from stationd.cli.sim_setup import Wishes, prepare
from stationd.control.daemon import Outlets
from stationd.control.mounting import build_mount
from stationd.control.rig import Rig
from stationd.control.scheduling import Situation, make_schedule
from stationd.earth.instant import Instant
from stationd.formats.target import Target
from stationd.formats.tle_writer import MeanElements, tle_epoch, tle_lines
from stationd.runtime.clock import SystemClock
from tests.support import write

START = Instant.parse("2014-08-26T19:00:00Z")
STATION = """
[station]
name = "week"
lat_deg = 47.0671
lon_deg = 15.4934
height_m = 539.4
[predictions]
paths = ["made.tle"]
[pointing]
min_el_deg = 20
horizon_mask = [[20, 20], [150, 20], [160, 32], [200, 32], [210, 20]]
[ranging]
fire_hz = 20
[schedule]
enough_returns = 300
[calibration]
distance_m = 1478.9
az_deg = 90.0
el_deg = 1.0
duration_s = 15
[sim]
return_rate = 0.3
noise_hz = 5000
time_bias_ms = 2
[mount]
driver = "sitech"
options.az = { max_rate_deg_s = 10, acceleration_deg_s2 = 4 }
options.el = { max_rate_deg_s = 4, acceleration_deg_s2 = 2 }
"""
DEVICES = {"timer": "stream", "permit": "watchdog", "weather": "wxt", "adsb": "sbs1"}


def station_config(folder, count=30, more=()):
    """Made-up orbits: one in ten is high. Five low ones are ranged by day too."""
    random, lines, targets = np.random.default_rng(7), [], []
    for number in range(count):
        revs = (
            (6.39, 6.47, 2.13)[number // 10 % 3] if number % 10 == 0 else random.uniform(12.5, 15.2)
        )
        angles = math.radians(random.uniform(50, 110)), *random.uniform(0, math.tau, 3)
        elements = MeanElements(tle_epoch(START), revs, 0.001, *angles, 0)
        lines += tle_lines(Target(f"T{number:02d}", 90_000 + number), elements)
        targets += ["[[targets]]", f'name = "T{number:02d}"', "laser = true"]
        targets += [f"priority = {2 + number % 4}", *['light = "night"'] * (number % 6 != 1)]
    write(folder / "made.tle", lines)
    devices = [f'[{name}]\ndriver = "{driver}"' for name, driver in DEVICES.items()]
    dome = '[dome]\ndriver = "simulated"'
    return write(folder / "station.toml", [STATION, *devices, dome, *more, *targets])


class Tally:
    """Stands where ZeroMQ would, and keeps only counts, so that it does not itself grow."""

    endpoint = "tally"

    def __init__(self):
        self.visits, self.alarms, self.kinds = [], Counter(), Counter()

    def send(self, parcel):
        kind = parcel.topic.split("/", 2)[2]
        self.kinds[kind] += 1
        if kind == "pass" and (message := json.loads(parcel.payload))["normal_points"]:
            self.visits.append((message["target"], message["start"], message["normal_points"]))
        elif kind == "alarm" and (message := json.loads(parcel.payload))["active"]:
            self.alarms[message["source"]] += 1


def resident_mb():
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def leave_alone(folder, hours, faults_per_day, seed=1, report=lambda _: None):
    faults = write(folder / "faults.toml", [f"random_per_day = {faults_per_day}"])
    sky = {"duration_s": hours * 3600.0, "seed": seed}
    sim = prepare(
        Wishes(station_config(folder), start=START, out=folder / "data", faults=faults, sky=sky)
    )
    tally, samples, found = Tally(), [], {}

    async def watch(station, world):
        found["audit"], began_s = world.audit, time.process_time()
        while True:
            await asyncio.sleep(hours * 3600 / 28 - 1)
            samples.append((resident_mb(), len(asyncio.all_tasks()), tally.kinds["status"]))
            hour, cpu_s = asyncio.get_running_loop().time() / 3600, time.process_time() - began_s
            counts = f"{samples[-1]}, {len(tally.visits)} visits, {tally.alarms.total()} alarms"
            report(f"{hour:.0f} h, {cpu_s:.0f} s: {counts}; {world.audit.verdict()}")

    in_virtual_time(sim, Outlets(tally, None), "error", script=watch)
    return sim, tally, np.array(samples), found["audit"]


def passes_of(sim, span_s):
    """Every pass that the rules allow, as name, start and end; and the scheduler's plan."""
    mount = build_mount(sim.config, Rig(sim.config, SystemClock()))
    found = make_schedule(sim.config, mount, sim.tasks, Situation(START), span_s)
    return sorted(
        (each for each in found.open if each[1] < START.plus(span_s)), key=lambda p: p[1]
    ), found


def first_come(passes, changeover_s=25, least_s=45):
    """Each is followed to its end, and then whichever rose first is taken."""
    taken, free = [], START
    for each in passes:
        if each[2].since(max(each[1], free)) >= least_s:
            taken.append(each)
            free = each[2].plus(changeover_s)
    return taken


def count_tracked(passes, starts):
    """`starts` are the names and times of visits."""
    return sum(
        any(name == other and first.plus(-1) <= at < last for other, at in starts)
        for name, first, last in passes
    )


if __name__ == "__main__":
    import sys
    import tempfile

    hours = float(sys.argv[1]) if sys.argv[1:] else 168
    with tempfile.TemporaryDirectory() as scratch:
        sim, tally, samples, audit = leave_alone(
            Path(scratch), hours, 100, report=lambda t: print(t, flush=True)
        )
    passes, plan = passes_of(sim, hours * 3600)
    tracked = count_tracked(passes, [(name, Instant.parse(at)) for name, at, _ in tally.visits])
    planned = count_tracked(passes, [(each.task.name, each.start) for each in plan.visits])
    print(f"{len(passes)} passes: {planned} planned, {len(first_come(passes))} by first come")
    print(f"{tracked} gave {sum(each[2] for each in tally.visits)} normal points")
    print(
        len(sim.scenario.faults), "faults;", audit.verdict(), dict(tally.alarms), dict(tally.kinds)
    )
    sys.exit(bool(audit.offences) or bool(np.ptp(samples[4:, 0]) > 30))
