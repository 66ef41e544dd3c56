"""The running network: it listens, hands fits to workers, and publishes what they find."""

import asyncio
from collections.abc import Callable
from dataclasses import asdict

from stationd.bus import messages as bus
from stationd.bus.publisher import Publisher
from stationd.errors import StationError
from stationd.monitor.board import Board
from stationd.monitor.feed import Feed
from stationd.monitor.network.joiner import Joiner, Key
from stationd.monitor.network.solving import Job, Outcome, solve
from stationd.runtime.clock import SystemClock
from stationd.runtime.executor import Executor

_AT_ONCE = 2
_GATHER_S = 0.02
_LOOK_EVERY_S, _STATUS_EVERY_S = 0.25, 1.0


class Network:
    """The service behind `stationd network`."""

    def __init__(
        self,
        feed: Feed,
        joiner: Joiner,
        executor: Executor,
        publisher: Publisher,
        show: Callable[[bus.SatelliteFix | bus.OrbitFix], None],
        warn: Callable[[str], None],
    ) -> None:
        self._feed, self._joiner, self._executor = feed, joiner, executor
        self._publisher, self._show, self._warn = publisher, show, warn
        self._fitting: dict[Key, str] = {}
        self._said: dict[Key, set[str]] = {}
        self._unplaced: set[str] = set()
        self._trouble: str | None = None
        self.board = Board()

    async def run(self, stop: asyncio.Event, draw: Callable[[Board], None] | None) -> None:
        loop, look_s, status_s = asyncio.get_running_loop(), 0.0, 0.0
        async with asyncio.TaskGroup() as fits:
            while not stop.is_set():
                await self._listen()
                if loop.time() >= look_s:
                    look_s = loop.time() + _LOOK_EVERY_S
                    while len(self._fitting) < _AT_ONCE and (found := self._joiner.next_job()):
                        self._fitting[found[0]] = found[1].target.name
                        fits.create_task(self._fit(*found))
                if loop.time() >= status_s:
                    status_s = loop.time() + _STATUS_EVERY_S
                    self._report("fitting" if self._fitting else "idle")
                    if draw:
                        draw(self.board)
                await asyncio.sleep(_GATHER_S)
        self._report("offline")

    async def _listen(self) -> None:
        for delivery in await asyncio.to_thread(self._feed.take, _LOOK_EVERY_S):
            self.board.take(delivery)
            if delivery.message and delivery.when:
                self._joiner.take(delivery.message, delivery.when)
            if gap := delivery.gap():
                self._warn(gap)

    async def _fit(self, key: Key, job: Job) -> None:
        try:
            outcome = await self._executor.compute(solve, job)
        except StationError as error:
            outcome = Outcome(troubles=[str(error)])
        del self._fitting[key]
        for fix in self._joiner.finish(key, outcome):
            self._publisher.publish(fix)
            self._show(fix)
        for trouble in sorted(set(outcome.troubles) - self._said.get(key, set())):
            self._warn(f"{job.target.name}: {trouble}")
        self._said[key] = set(outcome.troubles)

    def _report(self, state: str) -> None:
        counts = asdict(self._feed.counts)
        dropped = {name: counts[name] for name in ("missed", "malformed", "oversized")}
        self._publisher.publish(
            status := bus.StationStatus(
                time=SystemClock().now().iso(3),
                state=state,
                target=next(iter(self._fitting.values()), None),
                dropped=dropped | {"implausible": self._joiner.ledger.refused},
            )
        )
        self.board.note(status)
        for name in sorted(self._joiner.unplaced - self._unplaced):
            self._warn(f"{name} has not said where it is, so it waits; --sites can place it")
        self._unplaced = set(self._joiner.unplaced)
        if self._feed.trouble != self._trouble:
            self._trouble = self._feed.trouble
            self._warn(self._trouble or f"connected to {self._feed.address}")
