"""The one way that work leaves the event loop."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Protocol, TypeVar, TypeVarTuple

from stationd.errors import WorkerDied

T = TypeVar("T")
Args = TypeVarTuple("Args")


class Executor(Protocol):
    """Runs work that would hold up the event loop."""

    deaths: int  # of worker processes

    async def compute(self, job: Callable[[*Args], T], *args: *Args) -> T:
        """Runs Python-heavy work. The job and its arguments must pickle."""

    async def wait_on(self, job: Callable[[*Args], T], *args: *Args) -> T:
        """Runs blocking I/O."""


class InlineExecutor:
    """For virtual time: the clock stands still until the work returns."""

    deaths = 0

    async def compute(self, job: Callable[[*Args], T], *args: *Args) -> T:
        return job(*args)

    wait_on = compute


class WorkerExecutor:
    """For real time. Computing gets processes, since a busy thread would delay the ticks."""

    # Two, so that a long pass's files do not hold up the next pass's search.
    _WORKERS = 2

    def __init__(self, prepare: Callable[[], None]) -> None:
        self._prepare, self.deaths = prepare, 0
        self._pool = self._new_pool()

    async def compute(self, job: Callable[[*Args], T], *args: *Args) -> T:
        """One worker's death fails every job in the pool, so each gets a second try."""
        for _ in range(2):
            pool = self._pool
            try:
                return await asyncio.get_running_loop().run_in_executor(pool, job, *args)
            except BrokenProcessPool:
                if pool is self._pool:
                    pool.shutdown(wait=False)
                    self._pool, self.deaths = self._new_pool(), self.deaths + 1
        raise WorkerDied("a worker process died twice on this job; check the host's memory")

    async def wait_on(self, job: Callable[[*Args], T], *args: *Args) -> T:
        return await asyncio.get_running_loop().run_in_executor(None, job, *args)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _new_pool(self) -> ProcessPoolExecutor:
        context = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(self._WORKERS, context, _start_worker, (self._prepare,))
        for _ in range(self._WORKERS):  # now, rather than in the middle of a pass
            pool.submit(int)
        return pool


def live_and_die_with_parent() -> None:
    """For a child process: the parent decides when it stops, and it never outlives the parent."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _start_worker(prepare: Callable[[], None]) -> None:
    live_and_die_with_parent()
    os.nice(10)
    prepare()
