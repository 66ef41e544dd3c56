"""Runs the daemon and the simulator together, in real or in virtual time."""

import asyncio
import time
from collections.abc import Callable, Coroutine, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import msgspec

from stationd.bus.kinds import KINDS
from stationd.cli.ctl import request
from stationd.cli.output import complain
from stationd.cli.sim_host import crash_drivers, journal_on_a_disk
from stationd.cli.sim_setup import Simulation
from stationd.control import daemon
from stationd.control.config import Config
from stationd.control.ctl_server import Request
from stationd.control.rig import Rig
from stationd.control.station import Station
from stationd.errors import StationError
from stationd.monitor.console import console
from stationd.monitor.lines import Narrator, json_line
from stationd.runtime.child import child_process
from stationd.runtime.executor import InlineExecutor
from stationd.runtime.logs import configure_logs
from stationd.runtime.virtual import VirtualLoop
from stationd_sim.faults import HostClock
from stationd_sim.wire import memory_wire
from stationd_sim.world import VIRTUAL_STEP_S, World, serve_on_ptys

Script = Callable[[Station, World], Coroutine[None, None, None]]

_JSON_KINDS = "pass", "normal-point", "fix/", "alarm"
_TOO_FREQUENT = "pointing", "sky", "site", "schedule"


def launch(sim: Simulation, speed: float | None, log_level: str, as_json: bool, web: bool) -> None:
    """A speed of None is as fast as can be."""
    with daemon.open_outlets(sim.config, any_free_port=True) as outlets, ExitStack() as stack:
        assert outlets.zeromq
        if web:
            from stationd.cli.web import DEFAULT_PORT
            from stationd.monitor.web import page_beside

            url = stack.enter_context(page_beside(outlets.zeromq.endpoint, DEFAULT_PORT))
            complain(f"the page is at {url}")
        kinds = _JSON_KINDS if as_json else [kind for kind in KINDS if kind not in _TOO_FREQUENT]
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
    command = partial(_send, config.data_dir)
    with (
        daemon.workers(config) as executor,
        child_process("the simulator", serve_on_ptys, sim.scenario, command) as (ports, origin_s),
    ):

        def seconds() -> float:
            return float(time.monotonic() - origin_s)

        clock = HostClock(sim.scenario.start, seconds, sim.scenario.faults)
        journal = journal_on_a_disk(sim.scenario.faults, seconds)
        configure_logs(log_level, clock)
        rig = Rig(_on_ports(config, ports), clock)
        crash_drivers(rig.drivers, sim.scenario.faults, seconds)
        with daemon.assemble(
            config, sim.tasks, clock, rig, executor, outlets, simulated=True, journal=journal
        ) as station:
            if reread := sim.reread:
                station.commands.reread = lambda: _on_ports(reread(), ports)
            yield station


async def _send(data_dir: Path, command: str) -> None:
    """The simulated operator's command, over the control socket."""
    with suppress(StationError):
        await asyncio.to_thread(request, data_dir, command=command)


def _on_ports(config: Config, ports: dict[str, str]) -> Config:
    for name, section in config.devices().items():
        section.port = ports.get(name)
    return config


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
    world, faults = World(sim.scenario, loop.time), sim.scenario.faults
    clock = HostClock(sim.scenario.start, loop.time, faults)
    configure_logs(log_level, clock)
    rig = Rig(
        sim.config, clock, {name: memory_wire(each) for name, each in world.instruments.items()}
    )
    crash_drivers(rig.drivers, faults, loop.time)
    with daemon.assemble(
        sim.config,
        sim.tasks,
        clock,
        rig,
        InlineExecutor(),
        outlets,
        simulated=True,
        virtual=True,
        journal=journal_on_a_disk(faults, loop.time),
    ) as station:
        station.commands.reread = sim.reread

        async def command(name: str) -> None:
            with suppress(StationError):
                await station.commands.obey(msgspec.convert({"command": name}, Request))

        world.command = command
        async with asyncio.TaskGroup() as group:
            beside = [group.create_task(world.run(VIRTUAL_STEP_S))]
            beside += [group.create_task(script(station, world))] if script else []
            await daemon.serve(station, sim.duration_s)
            for task in beside:
                task.cancel()
    if faults:
        complain(f"audit: {world.audit.verdict()}")
