"""A million shots a second in real time: over TCP, with noise, to a journal that is synced."""

import asyncio
import json
import os
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from stationd.control.daemon import start as daemon
from stationd.earth.instant import Instant
from stationd.simulation import run as sim_launch
from stationd.simulation.setup import SimOptions, prepare
from stationd_sim import world
from stationd_sim.timers import stream
from tests.benchmarks.timing import Row
from tests.support import LARES_HIGH

FIRE_HZ, RUN_S, QUIET_S = 1e6, 30, 2
SKY = {"return_rate": 0.25, "noise_hz": 50_000, "time_bias_ms": 3}


def counting_simulator(path, pipe, scenario, command):
    """For the simulator's process. It writes down how many events its timer was given, and when.

    The last seconds have no events, so that none is still on its way when the daemon stops.
    """
    batches, pulses = [], stream.StreamTimer.pulses

    def counted(timer, channel, times_ps, *rest):
        if channel in (stream.SHOTS, stream.RETURNS) and len(times_ps):
            if timer.now_s() > RUN_S - QUIET_S:
                return
            batches.append((channel, len(times_ps), times_ps[0] / 1e12, times_ps[-1] / 1e12))
        pulses(timer, channel, times_ps, *rest)

    with patch.object(stream.StreamTimer, "pulses", counted):
        world.serve_on_ptys(pipe, scenario, command)
    np.save(path, batches)


def run_pass(out):
    """What the daemon published, each tick's clock and CPU time, and how often it synced."""
    start, parcels, ticks_s = Instant.parse(LARES_HIGH), [], []
    sim = prepare(SimOptions(target="LARES", start=start, out=out, fire_hz=FIRE_HZ, sky=SKY))
    with (
        patch.object(sim_launch, "serve_on_ptys", partial(counting_simulator, out / "sent.npy")),
        patch.object(os, "fdatasync", wraps=os.fdatasync) as sync,
        daemon.open_outlets(sim.config, any_free_port=True) as outlets,
    ):
        send = outlets.zeromq.send
        outlets.zeromq.send = lambda parcel: (parcels.append(parcel), send(parcel))[1]
        with sim_launch.in_real_time(sim, outlets, "error") as station:
            note = ticks_s.append
            station.control.on_tick = lambda _: note((time.monotonic(), time.process_time()))
            asyncio.run(daemon.serve(station, RUN_S))
    return [json.loads(each.payload) for each in parcels], np.array(ticks_s), sync.call_count


def measure():
    with tempfile.TemporaryDirectory() as out:
        heard, ticks_s, syncs = run_pass(Path(out))
        sent = np.load(Path(out) / "sent.npy")
    shots, stops = (sent[sent[:, 0] == channel] for channel in (stream.SHOTS, stream.RETURNS))
    from_s, until_s = shots[0, 2], shots[-1, 3]
    rate_hz, events = shots[:, 1].sum() / (until_s - from_s), int(stops[:, 1].sum())
    (summary,) = (each for each in heard if each["kind"] == "pass")
    assert summary["normal_points"], "the daemon found no returns"
    assert summary["returns"] < summary["events"], "there was no noise"
    assert syncs > until_s - from_s, "the journal was not synced"
    # The daemon starts just after the simulator, so these ticks fall within the firing.
    ages_s = ticks_s[:, 0] - ticks_s[0, 0]
    firing = ticks_s[(ages_s > from_s) & (ages_s < until_s - 1)]
    wall_s, busy_s = firing[-1] - firing[0]
    lost, gap_s = events - summary["events"], np.diff(firing[:, 0]).max()
    yield Row(
        f"{rate_hz / 1e6:.2f} million shots a second for {until_s - from_s:.0f} s, in real time",
        f"{lost:,} lost of {events:,} events, on {busy_s / wall_s:.0%} of a core; {syncs} syncs",
        "",
        "",
        "1 million, none lost",
        rate_hz > 0.99 * FIRE_HZ and lost == 0,
    )
    yield Row(
        "the longest gap between ticks in that run",
        f"{gap_s * 1000:.0f} ms",
        "the tick's period, 20 ms",
        f"{gap_s / 0.02:.1f}× as long",
        "under 250 ms",
        gap_s < 0.25,
    )
