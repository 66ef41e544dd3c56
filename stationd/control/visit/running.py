"""Runs one visit: its slow jobs while it lasts, and its files afterwards."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

from stationd.control.health.crashes import Crashes
from stationd.control.health.faults import JOURNAL_FAILED, VISIT_CRASHED, Faults
from stationd.control.results.archiver import Archiver
from stationd.control.results.station_fix import StationFixer
from stationd.control.schedule.targets import VisitPlan
from stationd.control.visit.active_visit import ActiveVisit
from stationd.control.visit.opening import VisitOpener
from stationd.control.visit.waiter import Waiter
from stationd.devices import Instant
from stationd.errors import StationError
from stationd.runtime.host import Host
from stationd.store.journal import Kind

RETRY_S = 30.0
_ROOM_POLL_S = 0.25
_TRY_THE_DISK_S = 5.0

Conduct = Callable[[ActiveVisit], Awaitable[Instant]]  # gives the time when the target was left


class VisitRunner:
    """Holds the visit that is under way. However a visit ends, it gets its files."""

    def __init__(
        self,
        host: Host,
        opener: VisitOpener,
        waiter: Waiter,
        faults: Faults,
        crashes: Crashes,
        results: tuple[Archiver, StationFixer],
    ) -> None:
        self._host, self._opener, self._waiter = host, opener, waiter
        self._faults, self._crashes = faults, crashes
        self._archiver, self._fixer = results
        self._finishing: set[asyncio.Task[None]] = set()
        self.visit: ActiveVisit | None = None

    async def run(self, plan: VisitPlan, conduct: Conduct) -> Instant | None:
        """Gives when the target was left, or None if the visit could not be opened."""
        clock, end = self._host.clock, None
        try:
            visit, activities = await self._opener.open(plan, self._waiter)
        except StationError as error:
            self._faults.set(JOURNAL_FAILED, str(error))
            await self._waiter.until(clock.now().plus(RETRY_S))
            return None
        self.visit = visit
        for service, activity in activities.items():
            service.activity = activity
        work = asyncio.create_task(self._work(visit))
        with self._crashes.catching(VISIT_CRASHED):
            end = await conduct(visit)
        visit.end()
        self.visit, has_crashed, end = None, end is None, end or clock.now()
        for service in activities:
            service.activity = None
        self._finishing.add(finishing := asyncio.create_task(self._finish(visit, work, end)))
        finishing.add_done_callback(self._finishing.discard)
        if has_crashed:
            await self._waiter.until(clock.now().plus(RETRY_S))
        return end

    async def await_files(self) -> None:
        await asyncio.gather(*self._finishing)

    def check_journal(self, _now: Instant) -> None:
        if self.visit:
            self._faults.set(JOURNAL_FAILED, self.visit.journal.failure)

    async def keep_trying_the_disk(self) -> None:
        """Between visits no journal is written that could show that the disk is good again."""
        while True:
            await asyncio.sleep(_TRY_THE_DISK_S)
            if self._faults.cause(JOURNAL_FAILED) and not self.visit:
                with suppress(StationError):
                    await self._opener.try_the_disk()
                    self._faults.set(JOURNAL_FAILED, None)

    async def _work(self, visit: ActiveVisit) -> None:
        async def keep_syncing() -> None:
            while self._host.real_time and not visit.is_over:
                await visit.journal.sync()

        async def keep_checking_room() -> None:
            while not visit.is_over:
                await visit.journal.check_room()
                await asyncio.sleep(_ROOM_POLL_S)

        jobs: list[Callable[[], Awaitable[None]]] = [each.run for each in visit.activities]
        jobs += keep_syncing, keep_checking_room, partial(self._opener.reroute, visit)
        await asyncio.gather(
            *(self._crashes.keep_running(VISIT_CRASHED, job, lambda: visit.is_over) for job in jobs)
        )

    async def _finish(self, visit: ActiveVisit, work: asyncio.Task[None], end: Instant) -> None:
        await work
        plan, catching = visit.plan, partial(self._crashes.catching, "results")
        for each in visit.activities:
            with catching():
                each.close()
        with catching():
            visit.journal.note(Kind.END, end)
            if end <= plan.start:  # it ended while waiting for the target to rise
                await visit.journal.discard()
                return
            await visit.journal.close()
            products = await self._archiver.finish(visit.journal.path, end)
            for each in visit.activities:
                await each.after_products(products)
            if products:
                com_offset_m = plan.target_config.com_offset_m
                await self._fixer.add(products.files, plan.orbit, com_offset_m, end)
