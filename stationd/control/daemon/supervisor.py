"""The station: it follows its schedule until it is told to stop."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

import structlog

from stationd.bus.publisher import Publisher
from stationd.control.daemon import overview as outlook
from stationd.control.daemon.services import Services
from stationd.control.daemon.tick import ControlLoop
from stationd.control.features.laser.satellite import is_trusted
from stationd.control.health.faults import CONTROL_CRASHED, JOURNAL_FAILED, VISIT_CRASHED, Fault
from stationd.control.operator.handlers import Commands
from stationd.control.operator.rotctld import serving_rotctld
from stationd.control.operator.socket import serving_ctl, socket_path
from stationd.control.results.station_fix import StationFixer
from stationd.control.schedule.current import CurrentSchedule, NextVisit
from stationd.control.schedule.target_list import TargetList
from stationd.control.schedule.targets import ScheduledTarget, VisitPlan, listed_twice
from stationd.control.visit.active_visit import PassRun
from stationd.control.visit.sequence import DRAIN_S, LEAD_TO_CALIBRATE_S, Conductor
from stationd.devices import DomeState, Instant, Status
from stationd.errors import StationError
from stationd.fixes.bias import OrbitBias
from stationd.formats.target import Target
from stationd.orbits.orbit import Provenance
from stationd.runtime.systemd import notify

log = structlog.get_logger()

_LEAD_S = 120.0  # enough to slew from anywhere, and to tie the timers
_PARK_IF_FREE_S = 600.0
_REPLAN_S = 1800.0
_RETRY_S = 30.0
_FLAGS_EVERY_S = _HOST_EVERY_S = 5.0
_WORKER_ALARM_S = 30.0
_LONGEST_PLANNING_S = 30.0


class Station:
    def __init__(self, services: Services, tasks: list[ScheduledTarget], bus: Publisher) -> None:
        self._services, self._clock = services, services.clock
        self._targets = TargetList(services, tasks)
        self.control = control = ControlLoop(services, bus, self._targets)
        self._vigil = control.vigil
        self._agenda = CurrentSchedule(
            services, self._targets, control.vigil, control.steering.mount
        )
        self._conductor = Conductor(services, control, self._agenda)
        self.commands = Commands(services, control, self._targets, self._agenda, self._conductor)
        self._surveyor = StationFixer(services)
        self._biases: dict[Target, tuple[Provenance, OrbitBias]] = {}
        self._flag_changes = 0

    def stop(self) -> None:
        """Stops the laser at once. `run` then parks, finishes the pass's files and returns."""
        self._conductor.stopping = self.control.park = self.control.planned = True
        self.control.exiting = True
        self._conductor.wake()
        self.control.manual.refuse_all()
        if self.control.run:
            self.control.run.trajectory = None
        self.control.interlock.withhold("stopping")

    async def run(self) -> None:
        services, control = self._services, self.control
        path = socket_path(services.config, services.simulated)
        async with (
            serving_ctl(path, self.commands.obey, services.simulated),
            serving_rotctld(services.config, control.manual),
            asyncio.TaskGroup() as group,
        ):
            asyncio.get_running_loop().set_exception_handler(services.crashes.note_stray)
            for text in listed_twice(self._targets.tasks):
                log.warning(text)
            await self._vigil.flags.refresh(self._targets.tasks)
            endless = [group.create_task(each.run()) for each in services.instruments.all.values()]
            endless += [
                group.create_task(services.crashes.keep_running(part, job))
                for part, job in self._jobs().items()
            ]
            notify("READY=1")
            async with asyncio.TaskGroup() as passes:
                await services.crashes.keep_running(VISIT_CRASHED, partial(self._follow, passes))
                notify("STOPPING=1")
                await self._await_park()
                await self._await_dome()
            await services.saved_holds.save()
            for task in endless:
                task.cancel()
        control.publish_status(self._clock.now(), "offline")

    def _jobs(self) -> dict[Fault | str, Callable[[], Awaitable[None]]]:
        services, targets = self._services, self._targets
        return {
            CONTROL_CRASHED: self.control.keep_ticking,
            "predictions": targets.keep_watching,
            "downloads": targets.keep_downloading,
            "go flags": self._keep_flags,
            "overview": partial(outlook.keep_telling, services, targets, self._vigil, self._agenda),
            "reload": self.commands.keep_reloading,
            "results": services.keeper.run,
            "holds": services.saved_holds.keep_saving,
            "disk": self._keep_trying_the_disk,
            "workers": self._keep_checking_workers,
        }

    async def _follow(self, passes: asyncio.TaskGroup) -> None:
        while not self._conductor.stopping:
            await self._take_next_pass(passes)

    def _circumstances(self) -> tuple[object, ...]:
        """A change in any of these calls for a new plan."""
        orders = self._vigil.orders
        versions = self._targets.version, self._flag_changes
        return *versions, self._vigil.held, orders.wanted, orders.calibrate

    async def _take_next_pass(self, passes: asyncio.TaskGroup) -> None:
        conductor, orders, was = self._conductor, self._vigil.orders, self._circumstances()

        def changed() -> bool:
            return self._circumstances() != was

        if self._vigil.clock.stepped:
            self._agenda.forget()
        calibrating = orders.calibrate and not self._vigil.held
        next_visit, now = await self._plan(calibrating), self._clock.now()
        self.control.planned = True
        if calibrating:
            await self._calibrate_alone(next_visit, passes)
            return
        free_s = (
            next_visit.plan.start.since(now) if next_visit and not self._vigil.held else _REPLAN_S
        )
        self.control.park = conductor.stopping or free_s > _PARK_IF_FREE_S
        if next_visit is None or self._vigil.held:
            await conductor.until(now.plus(_REPLAN_S), changed)
            return
        plan = next_visit.plan
        log.info(
            "next pass",
            target=plan.target.name,
            start=plan.start,
            max_el_deg=round(plan.max_el_deg, 1),
        )
        ground = self._services.config.calibration and plan.target_config.laser
        lead_s = LEAD_TO_CALIBRATE_S if ground else _LEAD_S
        if self._services.instruments.dome:
            await conductor.until(plan.start.plus(-lead_s - self._dome_s), changed)
            self.control.park = conductor.stopping or (self.control.park and changed())
        await conductor.until(plan.start.plus(-lead_s), changed)
        if not (changed() or conductor.stopping) and (run := await self._open(plan)):
            end = await self._run_visit(run, partial(conductor.conduct, run, next_visit), passes)
            self._targets.next_downlink(run.name)
            if orders.wanted == run.name and end >= next_visit.visit.pass_end:
                orders.wanted = None

    async def _run_visit(
        self, run: PassRun, conduct: Callable[[], Awaitable[Instant]], passes: asyncio.TaskGroup
    ) -> Instant:
        """However the visit ends, it leaves the mount and gets its files."""
        self.control.run, end = run, None
        work = passes.create_task(run.work(self.control.steering))
        with self._services.crashes.catching(VISIT_CRASHED):
            end = await conduct()
        has_crashed, end = end is None, end or self._clock.now()
        run.ending, self.control.run = True, None
        passes.create_task(self._finish(run, work, end))
        if has_crashed:
            await self._conductor.until(end.plus(_RETRY_S))
        return end

    @property
    def _dome_s(self) -> float:
        return min(self._services.config.safety.dome_move_s, _PARK_IF_FREE_S - LEAD_TO_CALIBRATE_S)

    async def _calibrate_alone(
        self, next_visit: NextVisit | None, passes: asyncio.TaskGroup
    ) -> None:
        """It borrows the next laser pass's settings, and leaves no pass behind."""
        self._vigil.orders.calibrate, ground = False, self._services.config.calibration
        if next_visit is None or ground is None:
            self._services.alarms.set("calibration", "there is no laser pass to calibrate for")
        elif run := await self._open(next_visit.plan):

            async def conduct() -> Instant:
                await self._conductor.calibrate(run, ground)
                return next_visit.plan.start

            await self._run_visit(run, conduct, passes)

    async def _open(self, plan: VisitPlan) -> PassRun | None:
        intake, delay = (
            self.control.intake,
            self._conductor.calibrations.latest_delay(plan.track.base),
        )
        intake.read_weather(None, self._clock.now())
        # A bias belongs to one prediction, and is dropped unless this pass bears it out.
        provenance, bias = self._biases.pop(plan.target, (None, None))
        carried = bias if provenance == plan.provenance else None
        try:
            run = await PassRun.open(
                self._services, plan, intake.weather, delay, carried, self.control.steering
            )
        except StationError as error:
            self._services.faults.set(JOURNAL_FAILED, str(error))
            await self._conductor.until(self._clock.now().plus(_RETRY_S))
            return None
        self.control.park = self._conductor.stopping
        return run

    async def _finish(self, run: PassRun, work: asyncio.Task[None], end: Instant) -> None:
        await work
        with self._services.crashes.catching("results"):
            plan, products = run.plan, await run.finish(end)
            if products and products.laser_bias and is_trusted(products.laser_bias):
                self._biases[plan.target] = plan.provenance, products.laser_bias
            if products and products.files:
                await self._surveyor.add(
                    products.files, plan.orbit, plan.target_config.com_offset_m, end
                )

    async def _plan(self, for_laser: bool) -> NextVisit | None:
        while not self._conductor.stopping:
            try:
                next_visit = await self._agenda.renew(for_laser)
            except StationError as error:
                self._services.alarms.set("planning", str(error))
                await self._conductor.until(self._clock.now().plus(_RETRY_S))
            else:
                self._services.alarms.set("planning", None)
                return next_visit
        return None

    async def _keep_flags(self) -> None:
        while True:
            # A visit that is under way keeps its own flags through a reload.
            visiting = [self.control.run.plan.task] if self.control.run else []
            self._flag_changes += await self._vigil.flags.refresh(self._targets.tasks + visiting)
            await asyncio.sleep(_FLAGS_EVERY_S)

    async def _keep_trying_the_disk(self) -> None:
        """Between visits no journal is written that could show that the disk is good again."""
        services, folder = self._services, self._services.config.data_dir / "journal"
        while True:
            await asyncio.sleep(_HOST_EVERY_S)
            if services.faults.cause(JOURNAL_FAILED) and not self.control.run:
                with suppress(StationError):
                    await services.executor.wait_on(services.journal.require_writable, folder)
                    services.faults.set(JOURNAL_FAILED, None)

    async def _keep_checking_workers(self) -> None:
        """A job finds a dead worker, and has it replaced, before a pass needs it."""
        executor, known = self._services.executor, 0
        while self._services.real_time:
            await executor.compute(int)
            died, known = executor.deaths > known, executor.deaths
            cause = "a worker process died, and was replaced; check the host's memory"
            self._services.alarms.set("worker", cause if died else None)
            await asyncio.sleep(_WORKER_ALARM_S if died else _HOST_EVERY_S)

    async def _await_park(self) -> None:
        await asyncio.sleep(DRAIN_S)
        steering, config = self.control.steering, self._services.config
        if halted := self.control.halted:
            log.warning("the mount is not parked, because it is halted", cause=halted)
            return
        for waited in range(round((config.pointing.park_wait_s + _LONGEST_PLANNING_S) * 10)):
            is_late = (
                waited >= config.pointing.park_wait_s * 10 and not steering.slew_guard.is_planning
            )
            if steering.at_park or steering.position is None or is_late:
                break
            await asyncio.sleep(0.1)
        if steering.position is None:
            log.warning("the mount does not answer, so it could not be parked")
        elif steering.commanded != steering.park_deg:
            log.warning(
                "not parked: shut down during a detour round the Sun or a limit; "
                "raise pointing.park_wait_s"
            )
        else:
            log.info("parked" if steering.at_park else "the mount goes on to park by itself")

    async def _await_dome(self) -> None:
        if self._services.instruments.dome is None:
            return
        for _ in range(round(self._services.config.safety.dome_move_s * 2)):
            if self._vigil.shelter.dome_state(self._clock.now()) is DomeState.CLOSED:
                return
            if self._services.instruments.dome.health.status is Status.UNREACHABLE:
                break
            notify("EXTEND_TIMEOUT_USEC=30000000")
            await asyncio.sleep(0.5)
        log.warning("the dome is not known to be closed; go and look")
