"""The station: it takes one pass after another until it is told to stop."""

import asyncio
from contextlib import suppress

import structlog

from stationd.bus.publisher import Publisher
from stationd.control.calibrating import Calibrations
from stationd.control.config import CalibrationSection
from stationd.control.control_loop import ControlLoop
from stationd.control.live_ranging import is_trusted
from stationd.control.pass_run import PassRun
from stationd.control.planning import Plan, Task, plan_next
from stationd.control.rotctld import serving_rotctld
from stationd.control.services import Services
from stationd.control.targets import Targets
from stationd.devices import Instant
from stationd.errors import StationError
from stationd.fixes.bias import OrbitBias
from stationd.formats.target import Target
from stationd.orbits.orbit import Provenance
from stationd.runtime.systemd import notify

log = structlog.get_logger()

_LEAD_S = 120.0  # enough to slew from anywhere, and to tie the timers
_LEAD_TO_CALIBRATE_S = 240.0
_LEAST_TO_CALIBRATE_S, _BACK_IN_TIME_S = 60.0, 20.0
_PARK_IF_FREE_S = 600.0
_REPLAN_S = 3600.0
_RETRY_S = 30.0
_DRAIN_S = 0.6  # for the last events to arrive, and the last commands to leave


class Station:
    def __init__(self, services: Services, tasks: list[Task], bus: Publisher) -> None:
        self._services, self._targets, self._clock = (
            services,
            Targets(services, tasks),
            services.clock,
        )
        self.control = ControlLoop(services, bus, self._targets)
        self._stopping = asyncio.Event()
        self._calibrations = Calibrations(services)
        self._biases: dict[tuple[Target, Provenance], OrbitBias] = {}

    def stop(self) -> None:
        """Stops the laser at once. `run` then parks, finishes the pass's files and returns."""
        self._stopping.set()
        self.control.park = True
        self.control.manual.refuse_all()
        if self.control.run:
            self.control.run.course = None
        self.control.interlock.update(self._clock.now(), "stopping")

    async def run(self) -> None:
        server = serving_rotctld(self._services.config, self.control.manual)
        async with server, asyncio.TaskGroup() as group:
            endless = [group.create_task(each.run()) for each in self._services.rig.all.values()]
            endless.append(group.create_task(self.control.keep_ticking()))
            endless.append(group.create_task(self._targets.keep_current()))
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
        version = self._targets.version
        plan = await self._plan()
        now = self._clock.now()
        free_s = plan.start.since(now) if plan else _REPLAN_S
        self.control.park = self._stopping.is_set() or free_s > _PARK_IF_FREE_S
        if plan is None or free_s > _REPLAN_S + _LEAD_TO_CALIBRATE_S:
            await self._until(now.plus(_REPLAN_S), version)
            return
        log.info(
            "next pass",
            target=plan.target.name,
            start=plan.start,
            max_el_deg=round(plan.max_el_deg, 1),
        )
        ground = self._services.config.calibration if plan.wish.laser else None
        await self._until(plan.start.plus(-(_LEAD_TO_CALIBRATE_S if ground else _LEAD_S)), version)
        if version != self._targets.version:
            return
        if not self._stopping.is_set() and (run := await self._open(plan)):
            work = passes.create_task(run.work(self.control.steering))
            end = await self._conduct(run, ground)
            passes.create_task(self._finish(run, work, end))

    async def _open(self, plan: Plan) -> PassRun | None:
        intake, delay = self.control.intake, self._calibrations.latest_delay(plan.track.base)
        intake.read_weather(None, self._clock.now())
        # A bias belongs to one prediction, and is dropped unless this pass bears it out.
        carried = self._biases.pop((plan.target, plan.provenance), None)
        steering = self.control.steering
        try:
            return await PassRun.open(
                self._services, plan, intake.weather, delay, carried, steering
            )
        except StationError as error:
            self._services.alarms.set("journal", str(error))
            await self._until(self._clock.now().plus(_RETRY_S))
            return None

    async def _conduct(self, run: PassRun, ground: CalibrationSection | None) -> Instant:
        """Gives the time at which the pass itself ended."""
        self.control.run, start, calibrated = run, run.plan.start, False
        self.control.park = self._stopping.is_set()
        if ground and start.since(self._clock.now()) > _LEAST_TO_CALIBRATE_S:
            calibrated = await self._calibrate(run, ground, start.plus(-_BACK_IN_TIME_S))
        if not self._stopping.is_set():
            run.turn_to_sky()
            await self._until(run.plan.end)
        run.course, end = None, self._clock.now()
        await asyncio.sleep(_DRAIN_S)
        if ground:
            calibrated |= await self._calibrate(run, ground, end.plus(_LEAD_TO_CALIBRATE_S))
        if ground and not calibrated:
            run.doubt("this pass has no calibration of its own")
        run.ending, self.control.run = True, None
        return end

    async def _calibrate(self, run: PassRun, target: CalibrationSection, deadline: Instant) -> bool:
        if self._stopping.is_set():
            return False
        position = self.control.steering.position
        ground = run.turn_to_ground(target, position.value if position else (target.az_deg,))
        while not (ground.done or self._stopping.is_set() or self._clock.now() > deadline):
            await self._until(self._clock.now().plus(0.5))
        run.course = None
        await asyncio.sleep(_DRAIN_S)
        if self._stopping.is_set() and not ground.done:
            return False
        result, doubt = await self._calibrations.conclude(ground, target.jump_ps)
        if result:
            run.calibrated(result)
        if doubt:
            run.doubt(doubt)
        return result is not None

    async def _finish(self, run: PassRun, work: asyncio.Task[None], end: Instant) -> None:
        await work
        products = await run.finish(end)
        if products and products.laser_bias and is_trusted(products.laser_bias):
            self._biases[run.plan.target, run.plan.provenance] = products.laser_bias

    async def _plan(self) -> Plan | None:
        config, alarms = self._services.config, self._services.alarms
        site, visible = config.station.site, config.pointing.visible
        while not self._stopping.is_set():
            try:
                plan, troubles = await self._services.executor.compute(
                    plan_next, self._targets.tasks, site, visible, self._clock.now()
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

    async def _until(self, when: Instant, version: int | None = None) -> None:
        """Returns early on a stop, or when the predictions are no longer of that version.

        It looks at the clock often, in case that is stepped.
        """
        while (left_s := when.since(self._clock.now())) > 1e-6 and not self._stopping.is_set():
            if version not in (None, self._targets.version):
                return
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
        elif steering.commanded != steering.park_deg:
            log.warning("the mount stops short of its park position, since the way is not straight")
        else:
            log.info("parked" if steering.at_park else "the mount goes on to park by itself")
