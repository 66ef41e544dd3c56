"""Runs the daemon and the simulator together, in real or in virtual time."""

import asyncio
import time
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager

from stationd.bus.messages import KINDS
from stationd.cli.sim_setup import Simulation
from stationd.control import daemon
from stationd.control.rig import Rig
from stationd.control.station import Station
from stationd.monitor.console import console
from stationd.monitor.lines import Narrator, json_line
from stationd.runtime.child import child_process
from stationd.runtime.clock import SetClock
from stationd.runtime.executor import InlineExecutor
from stationd.runtime.logs import configure_logs
from stationd.runtime.virtual import VirtualLoop
from stationd_sim.wire import memory_wire
from stationd_sim.world import VIRTUAL_STEP_S, World, serve_on_ptys

Script = Callable[[Station, World], Coroutine[None, None, None]]

_JSON_KINDS = "pass", "normal-point", "fix/", "alarm"


def launch(sim: Simulation, speed: float | None, log_level: str, as_json: bool) -> None:
    """A speed of None is as fast as can be."""
    with daemon.open_outlets(sim.config, any_free_port=True) as outlets:
        assert outlets.zeromq
        kinds = _JSON_KINDS if as_json else [kind for kind in KINDS if kind != "pointing"]
        topics = [f"stationd/{sim.config.station.name}/{kind}" for kind in kinds]
        narrator = Narrator(every_s=min(5 * (speed or 1e3), 120))
        if not as_json:
            print(f"Simulating {sim.duration_s:.0f} s from {sim.scenario.start}.")
            print(
                f"Publishing on {outlets.zeromq.endpoint} and {outlets.broker}. A subscriber sees:"
            )
        with console(outlets.zeromq, topics, json_line if as_json else narrator.line):
            if speed == 1:
                with in_real_time(sim, outlets, log_level) as station:
                    asyncio.run(daemon.serve(station, sim.duration_s))
            else:
                in_virtual_time(sim, outlets, log_level, speed)


@contextmanager
def in_real_time(sim: Simulation, outlets: daemon.Outlets, log_level: str) -> Iterator[Station]:
    config = sim.config
    with (
        daemon.workers(config) as executor,
        child_process("the simulator", serve_on_ptys, sim.scenario) as (ports, origin_s),
    ):
        clock = SetClock(sim.scenario.start, time.monotonic, origin_s)
        configure_logs(log_level, clock)
        for name, section in config.devices().items():
            section.port = ports.get(name)
        rig = Rig(config, clock)
        with daemon.assemble(
            config, sim.tasks, clock, rig, executor, outlets, simulated=True
        ) as station:
            yield station


def in_virtual_time(
    sim: Simulation,
    outlets: daemon.Outlets,
    log_level: str,
    speed: float | None = None,
    script: Script | None = None,
) -> None:
    """A script runs beside the station, and may meddle with the world."""
    with asyncio.Runner(loop_factory=lambda: VirtualLoop(speed)) as runner:
        runner.run(_run_virtual(sim, outlets, log_level, script))


async def _run_virtual(
    sim: Simulation, outlets: daemon.Outlets, log_level: str, script: Script | None
) -> None:
    loop = asyncio.get_running_loop()
    clock, world = SetClock(sim.scenario.start, loop.time, 0), World(sim.scenario, loop.time)
    configure_logs(log_level, clock)
    rig = Rig(
        sim.config, clock, {name: memory_wire(each) for name, each in world.instruments.items()}
    )
    with daemon.assemble(
        sim.config, sim.tasks, clock, rig, InlineExecutor(), outlets, simulated=True, virtual=True
    ) as station:
        async with asyncio.TaskGroup() as group:
            beside = [group.create_task(world.run(VIRTUAL_STEP_S))]
            beside += [group.create_task(script(station, world))] if script else []
            await daemon.serve(station, sim.duration_s)
            for task in beside:
                task.cancel()
