"""Runs the benchmarks, or those named, each beside its peer: `python -m tests.benchmarks`."""

import os
import sys
from importlib import import_module

ALL = "look passes euler tick latency stream timers reduce fixes network growth"

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    print("| what | stationd | peer | ratio | target |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or ALL.split():
        for row in import_module(f"tests.benchmarks.{name}").measure():
            print(f"| {' | '.join(row)} |", flush=True)
