"""From a return's bytes on the timer's port to a ZeroMQ subscriber in another process having it.

The simulator notes when it writes to that port. A return's bytes are taken to have arrived with
the first write after the photon did, which can only overstate the time.
"""

import asyncio
import json
import tempfile
import time
from contextlib import closing
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import zmq

from stationd.bus.messages import Parcel
from stationd.bus.zeromq import ZmqSender
from stationd.control.daemon import start as daemon
from stationd.earth.instant import Instant
from stationd.runtime.child import child_process
from stationd.simulation import run as sim_launch
from stationd.simulation.setup import SimOptions, prepare
from stationd_sim import world
from tests.benchmarks.timing import Row
from tests.support import LARES_HIGH

SETTLE_S, MEASURE_S = 10, 30


def noting_simulator(path, pipe, scenario, command):
    """For the simulator's process. It leaves its origin of time, and when it wrote."""
    writes_s = []

    class World(world.World):
        def __init__(self, scenario, now_s):
            super().__init__(scenario, now_s)
            writes_s.append(time.monotonic() - now_s())
            timer = self.timer if scenario.stream_timer else self.return_timer

            class Noted(type(timer)):
                def __setattr__(self, name, value):  # its wire sets `send` as it connects
                    super().__setattr__(name, partial(note, value) if name == "send" else value)

            timer.__class__ = Noted

    def note(send, data):
        writes_s.extend([time.monotonic()] * bool(data))
        send(data)

    with patch.object(world, "World", World):
        world.serve_on_ptys(pipe, scenario, command)
    np.save(path, writes_s)


def noting_subscriber(pipe, endpoint, path):
    heard = []
    with zmq.Context() as context, context.socket(zmq.SUB) as link:
        link.subscribe("stationd/sim/ranges")
        link.connect(endpoint)
        pipe.send(True)
        while not pipe.poll():
            if link.poll(100):
                heard.append((json.loads(link.recv_multipart()[1]), time.monotonic()))
    path.write_text(json.dumps(heard))


def through_the_daemon_s(out, fire_hz):
    start = Instant.parse(LARES_HIGH)
    sim = prepare(SimOptions(target="LARES", start=start, out=out, fire_hz=fire_hz))
    with (
        patch.object(sim_launch, "serve_on_ptys", partial(noting_simulator, out / "writes.npy")),
        daemon.open_outlets(sim.config, any_free_port=True) as outlets,
        child_process("subscriber", noting_subscriber, outlets.zeromq.endpoint, out / "heard"),
        sim_launch.in_real_time(sim, outlets, "error") as station,
    ):
        asyncio.run(daemon.serve(station, SETTLE_S + MEASURE_S))
    origin_s, *writes_s = np.load(out / "writes.npy")
    writes_s, waits_s = np.array(writes_s), []
    for batch, heard_s in json.loads((out / "heard").read_text()):
        if (first_s := Instant.parse(batch["time"]).since(start)) > SETTLE_S:
            back_s = first_s + np.add(batch["epoch_offsets_ps"], batch["flight_ps"]) / 1e12
            sent_s = writes_s[writes_s.searchsorted(origin_s + back_s[batch["signal"]])]
            waits_s += (heard_s - sent_s).tolist()
    assert len(waits_s) > 100
    assert min(waits_s) > 0
    return waits_s


def bare_s(out):
    with (
        closing(ZmqSender("tcp://127.0.0.1:*")) as sender,
        child_process("subscriber", noting_subscriber, sender.endpoint, out / "heard"),
    ):
        for _ in range(500):
            time.sleep(0.02)
            sender.send(Parcel("stationd/sim/ranges", str(time.monotonic()).encode(), 0, False))
    return [heard_s - sent_s for sent_s, heard_s in json.loads((out / "heard").read_text())]


def measure():
    for timer, fire_hz in (("NPET at 100 Hz", 100), ("stream timer at 2 kHz", 2000)):
        with tempfile.TemporaryDirectory() as out:
            our_ms = 1000 * np.percentile(through_the_daemon_s(Path(out), fire_hz), 99)
            their_ms = 1000 * np.percentile(bare_s(Path(out)), 99)
        yield Row(
            f"p99 from a return's bytes to a ZeroMQ subscriber, {timer}",
            f"{our_ms:.1f} ms",
            f"ZeroMQ alone, {their_ms:.2f} ms",
            f"{our_ms / their_ms:.0f}× the time",
            "under 50 ms",
            our_ms < 50,
        )
