"""How late the 50 Hz pointing tick is, in real time on ptys, during a laser and Doppler pass."""

import asyncio
import tempfile
from pathlib import Path

import numpy as np

from stationd.control.daemon import start as daemon
from stationd.earth.instant import Instant
from stationd.simulation.run import in_real_time
from stationd.simulation.setup import SimOptions, prepare
from tests.benchmarks.timing import Row
from tests.support import LARES_HIGH

RUNS, SETTLE_S, MEASURE_S = 5, 8, 20


async def bare_loop():
    loop, late_s = asyncio.get_running_loop(), []
    for due_s in loop.time() + np.arange(1, 50 * MEASURE_S) / 50:
        await asyncio.sleep(due_s - loop.time())
        late_s.append(loop.time() - due_s)
    return late_s


def station_loop():
    late_s = []
    with tempfile.TemporaryDirectory() as out:
        sim = prepare(SimOptions(target="LARES", start=Instant.parse(LARES_HIGH), out=Path(out)))
        with (
            daemon.open_outlets(sim.config, any_free_port=True) as outlets,
            in_real_time(sim, outlets, "error") as station,
        ):
            station.control.on_tick = late_s.append
            asyncio.run(daemon.serve(station, SETTLE_S + MEASURE_S))
        assert list(Path(out).rglob("*.npt")), "the pass had no returns"
    return late_s[-50 * MEASURE_S :]


def measure():
    runs = [(station_loop(), asyncio.run(bare_loop())) for _ in range(RUNS)]
    our_ms, their_ms = (
        np.median([[np.percentile(each, 99) for each in run] for run in runs], axis=0) * 1000
    )
    yield Row(
        "p99 lateness of the 50 Hz tick",
        f"{our_ms:.2f} ms",
        f"a bare asyncio loop, {their_ms:.2f} ms",
        f"{our_ms / their_ms:.2f}× as late",
        "at most 2×",
        our_ms <= 2 * their_ms,
    )
