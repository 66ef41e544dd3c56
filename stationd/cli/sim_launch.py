"""Runs a simulation for `stationd sim`, and prints what a subscriber sees."""

import asyncio
from contextlib import ExitStack

from stationd.bus.kinds import KINDS
from stationd.cli.output import complain
from stationd.control.daemon import start as daemon
from stationd.monitor.console import console
from stationd.monitor.lines import Narrator, json_line
from stationd.simulation.run import in_real_time, in_virtual_time
from stationd.simulation.setup import Simulation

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
                audit = in_virtual_time(sim, outlets, log_level, speed)
                if sim.scenario.faults:
                    complain(f"audit: {audit.verdict()}")
