"""The station: it takes one pass after another until it is told to stop."""

import asyncio
from contextlib import suppress

import structlog

from stationd.bus.publisher import Publisher
from stationd.control.control_loop import ControlLoop
from stationd.control.pass_run import PassRun, Services
from stationd.control.planning import Plan, Task, plan_next
from stationd.devices import Instant
from stationd.errors import StationError
from stationd.runtime.systemd import notify

log = structlog.get_logger()

_LEAD_S = 120.0  # enough to slew from anywhere, and to tie the timers
_PARK_IF_FREE_S = 600.0
_REPLAN_S = 3600.0
_RETRY_S = 30.0
_DRAIN_S = 0.6  # for the last events to arrive, and the last commands to leave


class Station:
    def __init__(self, services: Services, tasks: list[Task], bus: Publisher) -> None:
        self._services, self._tasks, self._clock = services, tasks, services.clock
        self.control = ControlLoop(services, bus)
        self._stopping = asyncio.Event()

    def stop(self) -> None:
        """Stops the laser at once. `run` then parks, finishes the pass's files and returns."""
        self._stopping.set()
        self.control.park = True
        if self.control.run:
            self.control.run.ending = True
        self.control.interlock.update(self._clock.now(), "stopping")

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            endless = [group.create_task(each.run()) for each in self._services.rig.all.values()]
            endless.append(group.create_task(self.control.keep_ticking()))
            notify("READY=1")
            async with asyncio.TaskGroup() as passes:
                while not self._stopping.is_set():
                    await self._take_next_pass(passes)
                notify("STOPPING=1")
                await self._await_park()
            for task in endless:
                task.cancel()
        self.control.publish_status(self._clock.now(), "offline")

    async def _take_next_pass(self, passes: asyncio.TaskGroup) -> None:
        plan = await self._plan()
        now = self._clock.now()
        free_s = plan.start.since(now) if plan else _REPLAN_S
        self.control.park = self._stopping.is_set() or free_s > _PARK_IF_FREE_S
        if plan is None or free_s > _REPLAN_S + _LEAD_S:
            await self._until(now.plus(_REPLAN_S))
            return
        log.info(
            "next pass",
            target=plan.target.name,
            start=plan.start,
            max_el_deg=round(plan.max_el_deg, 1),
        )
        await self._until(plan.start.plus(-_LEAD_S))
        if self._stopping.is_set():
            return
        self.control.intake.read_weather(None, self._clock.now())
        try:
            run = await PassRun.open(self._services, plan, self.control.intake.weather)
        except StationError as error:
            self._services.alarms.set("journal", str(error))
            await self._until(self._clock.now().plus(_RETRY_S))
            return
        self.control.run, work = run, passes.create_task(run.work())
        await self._until(plan.end)
        run.ending, end = True, self._clock.now()
        await asyncio.sleep(_DRAIN_S)
        self.control.run = None
        passes.create_task(self._finish(run, work, end))

    async def _finish(self, run: PassRun, work: asyncio.Task[None], end: Instant) -> None:
        await work
        await run.finish(end)

    async def _plan(self) -> Plan | None:
        config, alarms = self._services.config, self._services.alarms
        site, min_el_deg = config.station.site, config.pointing.min_el_deg
        while not self._stopping.is_set():
            try:
                plan, troubles = await self._services.executor.compute(
                    plan_next, self._tasks, site, min_el_deg, self._clock.now()
                )
            except StationError as error:
                alarms.set("planning", str(error))
                await self._until(self._clock.now().plus(_RETRY_S))
                continue
            alarms.set("planning", None)
            for source, trouble in troubles.items():
                alarms.set(source, trouble)
            return plan
        return None

    async def _until(self, when: Instant) -> None:
        """Returns early on a stop. It looks at the clock often, in case that is stepped."""
        while (left_s := when.since(self._clock.now())) > 1e-6 and not self._stopping.is_set():
            with suppress(TimeoutError):
                async with asyncio.timeout(min(left_s, 5)):
                    await self._stopping.wait()

    async def _await_park(self) -> None:
        await asyncio.sleep(_DRAIN_S)
        steering = self.control.steering
        for _ in range(round(self._services.config.pointing.park_wait_s * 10)):
            if steering.at_park or steering.position is None:
                break
            await asyncio.sleep(0.1)
        if steering.position is None:
            log.warning("the mount does not answer, so it could not be parked")
        else:
            log.info("parked" if steering.at_park else "the mount goes on to park by itself")
