"""`stationd reduce` on large files, beside numpy merely loading their two columns of numbers."""

import subprocess
import sys
import tempfile
import time
from itertools import chain
from pathlib import Path

import numpy as np

from stationd.formats.crd import model as crd
from stationd.formats.crd.writer import END_OF_FILE, pass_blocks
from stationd.formats.text import write_blocks
from tests.benchmarks.timing import Row
from tests.support import DEMO_TLE, GRAZ_TEXT, STATIOND, demo_forecast, demo_model

PREDICTED = "--predictions", DEMO_TLE, "--site", GRAZ_TEXT


WEIGH = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
"""


def write_pass(path, events):
    """Three quarters returns, and a quarter noise."""
    model, random = demo_model(), np.random.default_rng(0)
    session = crd.Session(crd.FULL_RATE, model.base, model.base.plus(700))
    this = crd.CrdPass(
        2, model.base, crd.IlrsStation("TEST", 1, 1, 1, 4, "NA"), demo_forecast().target, session
    )

    def batches():
        for second in range(100, 600):
            ranges = crd.Ranges.blank(events // 500)
            times_s, noise = (
                np.sort(random.uniform(second, second + 1, len(ranges))),
                random.random(len(ranges)) < 0.25,
            )
            off_ps = np.where(
                noise, random.uniform(-1e5, 1e5, len(ranges)), random.normal(0, 50, len(ranges))
            )
            ranges.epoch_ps[:] = (times_s * 1e12).astype(np.int64) + (model.base.ps - this.base.ps)
            ranges.flight_ps[:] = model.flight_ps(times_s - 0.003) + off_ps
            ranges.epoch_event[:], ranges.flag[:] = crd.FIRED, np.where(noise, crd.NOISE, crd.DATA)
            yield ranges

    write_blocks(path, chain(pass_blocks(this, batches()), [END_OF_FILE]))


def cost(*command):
    """Seconds, peak megabytes and what it printed."""
    # Through a small process, since a child's peak starts from its parent's size.
    began_s = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", WEIGH, *map(str, command)],
        capture_output=True,
        text=True,
        check=True,
    )
    return time.perf_counter() - began_s, int(done.stderr.split()[-1]) / 1024, done.stdout


def measure():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "large.frd"
        for millions, options in (
            (1, [PREDICTED]),
            (10, [PREDICTED, (), (*PREDICTED, "--filter", "redo")]),
        ):
            write_pass(path, millions * 10**6)
            load = f"import numpy; numpy.loadtxt({str(path)!r}, comments='H', usecols=(1, 2))"
            peer_s = cost(sys.executable, "-c", load)[0]
            for each in options:
                our_s, our_mb, printed = cost(*STATIOND, "reduce", path, "--json", *each)
                assert printed.count("normal-point") >= 17
                how = ", redo" if "redo" in each else "" if each else ", no predictions"
                yield Row(
                    f"reduce, {millions} million events{how}",
                    f"{our_s:.1f} s, {our_mb:.0f} MB",
                    f"numpy.loadtxt, {peer_s:.1f} s",
                    f"{our_s / peer_s:.1f}× the time",
                    "under 20 s and 1 GB",
                    our_s < 20 and our_mb < 1000,
                )
