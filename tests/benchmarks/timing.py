"""What the benchmarks share."""

import resource
import time
from typing import NamedTuple


class Row(NamedTuple):
    """One line of the table. `met` says whether the target was reached."""

    what: str
    ours: str
    peer: str
    ratio: str
    target: str
    met: bool


def cpu_s():
    """The CPU time of this process and of its children that have ended, over all threads."""
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def in_turns(jobs, rounds, clock_s=cpu_s):
    """Each job's least time, and its result. Taking turns gives every job the same load."""
    best = [(float("inf"), None)] * len(jobs)
    for _ in range(rounds):
        for index, job in enumerate(jobs):
            began_s, result = clock_s(), job()
            best[index] = min(best[index][0], clock_s() - began_s), result
    return best
