"""A station with thirty targets and random faults, left alone."""

import asyncio
import ctypes
import gc
import itertools
import json
import math
import os
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from stationd.control.daemon.start import Outlets
from stationd.control.health.instruments import Instruments
from stationd.control.mount.setup import build_mount
from stationd.control.schedule.planner import Situation, make_schedule
from stationd.earth.instant import Instant
from stationd.formats.predictions.tle_writer import MeanElements, tle_epoch, tle_lines
from stationd.formats.target import Target
from stationd.runtime.clock import SystemClock
from stationd.simulation.run import in_virtual_time
from stationd.simulation.setup import SimOptions, prepare
from tests.support import DEMO_TLE, simulate, write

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
port = "/dev/null"
options.az = { max_rate_deg_s = 10, acceleration_deg_s2 = 4 }
options.el = { max_rate_deg_s = 4, acceleration_deg_s2 = 2 }
"""
DEVICES = {
    "timer": "stream",
    "permit": "watchdog",
    "weather": "wxt",
    "adsb": "sbs1",
    "dome": "simulated",
}
# Restrictions for the week, so that the audit has some to hold the daemon to.
RESTRICTED = {"T07": "max_el_deg = 45", "T13": 'go_file = "T13.gng"', "T10": 'go_file = "T10.gng"'}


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
    devices = [
        f'[{name}]\ndriver = "{driver}"\nport = "socket://127.0.0.1:{number}"'
        for number, (name, driver) in enumerate(DEVICES.items(), 1)
    ]
    return write(folder / "station.toml", [STATION, *devices, *more, *targets])


def small_config(folder, targets, give_up_s=180, calibrating=False):
    """The same station on the demo's elements. `targets` has each name with its own settings."""
    text = station_config(folder, count=0).read_text().replace("made.tle", str(DEMO_TLE))
    if not calibrating:
        text = text[: text.index("[calibration]")] + text[text.index("[sim]") :]
    text = text.replace(
        "[schedule]", f"[safety]\nweather_clear_s = 5\n[schedule]\ngive_up_s = {give_up_s}"
    )
    sections = [
        f'[[targets]]\nname = "{name}"\nlaser = true\n{more}' for name, more in targets.items()
    ]
    return write(folder / "small.toml", [text, *sections])


def with_targets(folder, targets, start, duration_s, script, faults=(), crashes=False, **settings):
    """Gives what was published, and the simulator's audit."""
    found = []

    async def beside(station, world):
        found.append(world.audit)
        await (script(station, world) if script else asyncio.sleep(0))

    heard = simulate(
        folder / "data",
        start,
        beside,
        target=None,
        options={"config": small_config(folder, targets, **settings)},
        rebuild=lambda sim: replace(sim, scenario=replace(sim.scenario, faults=tuple(faults))),
        crashes=crashes,
        duration_s=duration_s,
    )
    return heard, found[0]


class Tally:
    """Stands where ZeroMQ would, and keeps only counts, so that it does not itself grow."""

    endpoint = "tally"

    def __init__(self):
        self.visits, self.alarms, self.kinds = [], Counter(), Counter()
        self.crashes = []

    def send(self, parcel):
        kind = parcel.topic.split("/", 2)[2]
        self.kinds[kind] += 1
        if kind == "pass" and (message := json.loads(parcel.payload))["normal_points"]:
            self.visits.append((message["target"], message["start"], message["normal_points"]))
        elif kind == "alarm" and (message := json.loads(parcel.payload))["active"]:
            self.alarms[message["source"]] += 1
            if "crashed" in message["message"] and "a simulated bug" not in message["message"]:
                self.crashes.append(message["message"])


def resident_mb():
    """Less what the allocator only keeps for later, since here the workers' jobs run inline."""
    gc.collect()
    getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def leave_alone(folder, hours, faults_per_day, seed=1, report=lambda _: None):
    faults = write(folder / "faults.toml", [f"random_per_day = {faults_per_day}"])
    sky = {"duration_s": hours * 3600.0, "seed": seed}
    config = station_config(folder)
    for name, rule in RESTRICTED.items():
        config.write_text(config.read_text().replace(f'"{name}"\n', f'"{name}"\n{rule}\n'))
    sim = prepare(SimOptions(config, start=START, out=folder / "data", faults=faults, sky=sky))
    tally, samples, found = Tally(), [], {}

    async def keep_flagging(world):
        """The missions say no one time in five. Each new offence is reported with its setting."""
        random, known = np.random.default_rng(seed), Counter()
        for turn in itertools.count():
            for name in ("T10", "T13") if turn % 60 == 0 else ():
                write(folder / f"{name}.gng", [f"{name} 0 0 0 {'no' * (random.random() < 0.2)}go"])
            if new := world.audit.offences - known:
                now_s, known = asyncio.get_running_loop().time(), Counter(world.audit.offences)
                near = [f for f in sim.scenario.faults if -5 < now_s - f.at_s < f.duration_s + 90]
                report(f"{now_s:.0f} s: {dict(new)} beside {near}")
            await asyncio.sleep(10)

    async def beside(station, world):
        await asyncio.gather(watch(station, world), keep_flagging(world))

    async def watch(station, world):
        found["audit"], began_s = world.audit, time.process_time()
        loop, ticks = asyncio.get_running_loop(), [0.0, 0.0]

        def note_tick(_late_s):
            ticks[:] = loop.time(), max(ticks[1], loop.time() - ticks[0])

        station.control.on_tick = note_tick
        while True:
            await asyncio.sleep(hours * 3600 / 28 - 1)
            samples.append((resident_mb(), len(asyncio.all_tasks()), ticks[1], ticks[0]))
            hour, cpu_s = asyncio.get_running_loop().time() / 3600, time.process_time() - began_s
            counts = f"{samples[-1]}, {len(tally.visits)} visits, {tally.alarms.total()} alarms"
            report(f"{hour:.0f} h, {cpu_s:.0f} s: {counts}; {world.audit.verdict()}")

    in_virtual_time(sim, Outlets(tally, None), "error", script=beside)
    return sim, tally, np.array(samples), found["audit"]


def passes_of(sim, span_s):
    """Every pass that the rules allow, as name, start and end; and the scheduler's plan."""
    mount = build_mount(sim.config, Instruments(sim.config, SystemClock()))
    found = make_schedule(sim.config, mount, sim.targets, Situation(START), span_s)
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

    hours, faults_per_day, seed = (*map(int, sys.argv[1:]), *(168, 100, 1)[len(sys.argv) - 1 :])
    with tempfile.TemporaryDirectory() as scratch:
        sim, tally, samples, audit = leave_alone(
            Path(scratch), hours, faults_per_day, seed, report=lambda t: print(t, flush=True)
        )
    hours = samples[-1, 3] / 3600  # less, if it was interrupted
    passes, plan = passes_of(sim, hours * 3600)
    tracked = count_tracked(passes, [(name, Instant.parse(at)) for name, at, _ in tally.visits])
    planned = count_tracked(passes, [(each.target.name, each.start) for each in plan.visits])
    print(f"{hours:.0f} h, {len(passes)} passes")
    print(f"{planned} planned, {len(first_come(passes))} by first come")
    print(f"{tracked} gave {sum(each[2] for each in tally.visits)} normal points")
    print(
        len(sim.scenario.faults), "faults;", audit.verdict(), dict(tally.alarms), dict(tally.kinds)
    )
    print(Counter(each.kind for each in sim.scenario.faults), tally.crashes)
    print(f"The farthest past its travel that an axis went: {audit.motion.worst_overrun_deg:.3f}°")
    is_idle = tracked < planned / 2  # a station that never fires commits no offence either
    sys.exit(bool(audit.offences or tally.crashes or is_idle or np.ptp(samples[4:, 0]) > 30))
