"""From a stream timer's bytes to the journal, detection and the bus, on one core."""

import asyncio
import os
import tempfile
import time
import zlib
from pathlib import Path

import numpy as np

from stationd.control.daemon import start as daemon
from stationd.earth.instant import Instant
from stationd.simulation.run import in_virtual_time
from stationd.simulation.setup import SimOptions, prepare
from stationd_sim.timers import stream
from tests.support import LARES_HIGH

FROM_S, FOR_S, BATCHES_A_SECOND = 8, 10, 50


def made_bytes(world):
    """A million shots a second, a quarter of them returning, as the timer would send them."""
    random, batches, sent = np.random.default_rng(0), [], [0, 0]
    sight = world._sky.in_view(FROM_S, world.mount.az.angle_deg, world.mount.el.angle_deg)
    for batch in range(FROM_S * BATCHES_A_SECOND, (FROM_S + FOR_S) * BATCHES_A_SECOND):
        shots_ps = (batch * 20_000 + np.arange(20_000)) * 10**6 + random.integers(
            20_000, size=20_000
        )
        hit_ps = shots_ps[random.random(len(shots_ps)) < 0.25]
        stops_ps = hit_ps + random.normal(sight.truth(hit_ps / 1e12)[:, 0] * 1e12, 50).astype(
            np.int64
        )
        counts = [(each + world.timer.origin_ps) % 2**62 for each in (shots_ps, stops_ps)]
        batches.append(
            stream.event_frames(stream.SHOTS, sent[0], counts[0], None)
            + stream.event_frames(
                stream.RETURNS, sent[1], counts[1], random.integers(1, 9999, len(stops_ps))
            )
        )
        sent = [sent[0] + len(shots_ps), sent[1] + len(stops_ps)]
    return batches


def measure():
    result, cores = {}, os.sched_getaffinity(0)

    async def feed(station, world):
        station.control._stride = 1  # tick as in real time
        world._fire = lambda *_: None  # only the bytes below reach the daemon
        world.laser.take_pulses_ps = lambda: None
        await asyncio.sleep(FROM_S)
        result["bytes"] = batches = made_bytes(world)
        world.timer.flush = lambda: None
        began_s = time.perf_counter()
        for data in batches:
            await asyncio.sleep(1 / BATCHES_A_SECOND)
            world.timer.send(data)
        await asyncio.sleep(0.1)
        result["s"] = time.perf_counter() - began_s
        assert station.control.run.ranging.detector.locked
        station.stop()

    os.sched_setaffinity(0, {min(cores)})
    with tempfile.TemporaryDirectory() as out:
        wishes = SimOptions(
            target="LARES", start=Instant.parse(LARES_HIGH), out=Path(out), fire_hz=1e6
        )
        sim = prepare(wishes)
        with daemon.open_outlets(sim.config, any_free_port=True) as outlets:
            in_virtual_time(sim, outlets, "error", script=feed)
        assert next(Path(out).rglob("*.frd")).stat().st_size > 2.4e6 * 45
        began_s = time.perf_counter()
        with (Path(out) / "peer").open("wb", buffering=0) as file:
            for data in result["bytes"]:
                file.write(data + zlib.crc32(data).to_bytes(4))
        peer_s = time.perf_counter() - began_s
    os.sched_setaffinity(0, cores)
    yield (
        "timer bytes to journal, detection and bus",
        f"{FOR_S / result['s']:.1f} million shots/s",
        f"checksum and write alone, {FOR_S / peer_s:.0f} million",
        f"{result['s'] / peer_s:.0f}× the time",
        "at least 1 million",
    )
