"""A whole laser station in virtual time, with something going wrong, and what came of it."""

import asyncio
import math
from dataclasses import dataclass, replace

import numpy as np

from tests.control.week import small_config
from tests.support import LARES_HIGH, Recording, simulate
from tests.support import command as request_for

AT_S = 16  # by when the station is firing
STEP_S = 0.5
EVERY_INSTRUMENT = """
[clock]
driver = "nmea"
port = "/dev/clock"
[attenuator]
driver = "simulated"
"""
TWO_TIMERS_AND_A_GATE = """
[shot_timer]
driver = "npet"
port = "/dev/shots"
[return_timer]
driver = "npet"
"""


@dataclass
class Outcome:
    heard: Recording
    world: object
    trace: np.ndarray  # rows of time, shots so far, the true axes and the dome's opening

    @property
    def audit(self):
        return self.world.audit

    @property
    def reasons(self):
        return "; ".join(why for each in self.heard.of("status") for why in each["permit_reasons"])

    def at(self, time_s):
        return self.trace[np.abs(self.trace[:, 0] - time_s).argmin()]

    def shots(self, from_s, to_s=math.inf):
        return self.at(min(to_s, self.trace[-1, 0]))[1] - self.at(from_s)[1]

    def moved_deg(self, from_s, to_s):
        axes_deg = self.trace[(self.trace[:, 0] >= from_s) & (self.trace[:, 0] <= to_s), 2:4]
        return float(np.ptp(axes_deg, axis=0).max())

    def alarms(self, source):
        return [each["active"] for each in self.heard.of("alarm", source=source)]

    def faults(self):
        """Each that was shown, as source, action and whether it latched."""
        shown = (fault for each in self.heard.of("status") for fault in each["faults"])
        return {(each["source"], each["action"], each["latched"]) for each in shown}


def rehearse(
    folder,
    duration_s,
    *faults,
    script=None,
    rules="",
    edits=(),
    start=LARES_HIGH,
    crashes=False,
    **settings,
):
    """`edits` are pairs of old and new text for the config."""
    path, rows, worlds = small_config(folder, {"LARES": rules}, **settings), [], []
    path.write_text(edited(path.read_text(), edits))

    async def beside(station, world):
        worlds.append(world)
        async with asyncio.TaskGroup() as group:
            group.create_task(script(station, world) if script else asyncio.sleep(0))
            while True:
                dome = world.instruments.get("dome")
                world.pointing_deg()
                axes_deg = (each.angle_deg for each in world.axes[:2])
                now_s = asyncio.get_running_loop().time()
                rows.append((now_s, world.shots, *axes_deg, dome.share if dome else 1))
                await asyncio.sleep(STEP_S)

    heard = simulate(
        folder / "data",
        start,
        beside,
        target=None,
        options={"config": path},
        rebuild=lambda sim: replace(sim, scenario=replace(sim.scenario, faults=faults)),
        crashes=crashes,
        duration_s=duration_s,
    )
    return Outcome(heard, worlds[0], np.array(rows))


def edited(text, edits):
    for old, new in edits:
        assert old in text, old
        text = text.replace(old, new, 1)
    return text


def adding(text):
    return "[[targets]]", f"{text}\n[[targets]]"


def at(time_s, act):
    """A script that does one thing. `act` takes the station and the world."""

    async def script(station, world):
        await asyncio.sleep(time_s)
        if asyncio.iscoroutine(done := act(station, world)):
            await done

    return script


async def say(station, command, *target):
    return (await station.commands.obey(request_for(command, *target)))["message"]
