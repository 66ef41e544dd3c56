"""The station: it follows its schedule until it is told to stop."""

import asyncio

import structlog

from stationd.bus.publisher import Publisher
from stationd.control import outlook
from stationd.control.agenda import Agenda, Duty
from stationd.control.commands import Commands
from stationd.control.conductor import DRAIN_S, LEAD_TO_CALIBRATE_S, Conductor
from stationd.control.control_loop import ControlLoop
from stationd.control.ctl_server import serving_ctl, socket_path
from stationd.control.live_ranging import is_trusted
from stationd.control.pass_run import PassRun
from stationd.control.planning import Plan, Task
from stationd.control.rotctld import serving_rotctld
from stationd.control.services import Services
from stationd.control.surveyor import Surveyor
from stationd.control.targets import Targets
from stationd.devices import DomeState, Instant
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
_FLAGS_EVERY_S = 5.0


class Station:
    def __init__(self, services: Services, tasks: list[Task], bus: Publisher) -> None:
        self._services, self._clock = services, services.clock
        self._targets = Targets(services, tasks)
        self.control = control = ControlLoop(services, bus, self._targets)
        self._vigil = control.vigil
        self._agenda = Agenda(services, self._targets, control.vigil, control.steering.mount)
        self._conductor = Conductor(services, control, self._agenda)
        self.commands = Commands(services, control, self._targets, self._agenda, self._conductor)
        self._surveyor = Surveyor(services)
        self._biases: dict[Target, tuple[Provenance, OrbitBias]] = {}
        self._flag_changes = 0

    def stop(self) -> None:
        """Stops the laser at once. `run` then parks, finishes the pass's files and returns."""
        self._conductor.stopping = self.control.park = self.control.planned = True
        self._conductor.wake()
        self.control.manual.refuse_all()
        if self.control.run:
            self.control.run.course = None
        self.control.interlock.update(self._clock.now(), "stopping")

    async def run(self) -> None:
        services, control = self._services, self.control
        path = socket_path(services.config, services.simulated)
        async with (
            serving_ctl(path, self.commands.obey, needed=not services.simulated),
            serving_rotctld(services.config, control.manual),
            asyncio.TaskGroup() as group,
        ):
            await self._vigil.flags.refresh(task.wish for task in self._targets.tasks)
            jobs = [each.run() for each in services.rig.all.values()]
            jobs += [control.keep_ticking(), self._targets.keep_current(), self._keep_flags()]
            jobs += [outlook.keep_telling(services, self._targets, self._vigil, self._agenda)]
            jobs += [self.commands.keep_reloading(), services.keeper.run()]
            endless = [group.create_task(job) for job in jobs]
            notify("READY=1")
            async with asyncio.TaskGroup() as passes:
                while not self._conductor.stopping:
                    await self._take_next_pass(passes)
                notify("STOPPING=1")
                await self._await_park()
            for task in endless:
                task.cancel()
        control.publish_status(self._clock.now(), "offline")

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
        duty, now = await self._plan(calibrating), self._clock.now()
        self.control.planned = True
        if calibrating:
            await self._calibrate_alone(duty, passes)
            return
        free_s = duty.plan.start.since(now) if duty and not self._vigil.held else _REPLAN_S
        self.control.park = conductor.stopping or free_s > _PARK_IF_FREE_S
        if duty is None or self._vigil.held:
            await conductor.until(now.plus(_REPLAN_S), changed)
            return
        plan = duty.plan
        log.info(
            "next pass",
            target=plan.target.name,
            start=plan.start,
            max_el_deg=round(plan.max_el_deg, 1),
        )
        ground = self._services.config.calibration and plan.wish.laser
        lead_s = LEAD_TO_CALIBRATE_S if ground else _LEAD_S
        if self._services.rig.dome:
            await conductor.until(plan.start.plus(-lead_s - self._dome_s), changed)
            self.control.park = conductor.stopping or (self.control.park and changed())
        await conductor.until(plan.start.plus(-lead_s), changed)
        if not (changed() or conductor.stopping) and (run := await self._open(plan)):
            work = passes.create_task(run.work(self.control.steering))
            end = await conductor.conduct(run, duty)
            if orders.wanted == run.name and end >= duty.visit.pass_end:
                orders.wanted = None
            passes.create_task(self._finish(run, work, end))

    @property
    def _dome_s(self) -> float:
        return min(self._services.config.safety.dome_move_s, _PARK_IF_FREE_S - LEAD_TO_CALIBRATE_S)

    async def _calibrate_alone(self, duty: Duty | None, passes: asyncio.TaskGroup) -> None:
        """It borrows the next laser pass's settings, and leaves no pass behind."""
        self._vigil.orders.calibrate, ground = False, self._services.config.calibration
        if duty is None or ground is None:
            self._services.alarms.set("calibration", "there is no laser pass to calibrate for")
        elif run := await self._open(duty.plan):
            self.control.run, work = run, passes.create_task(run.work(self.control.steering))
            await self._conductor.calibrate(run, ground)
            run.ending, self.control.run = True, None
            passes.create_task(self._finish(run, work, duty.plan.start))

    async def _open(self, plan: Plan) -> PassRun | None:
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
            self._services.alarms.set("journal", str(error))
            await self._conductor.until(self._clock.now().plus(_RETRY_S))
            return None
        self.control.park = self._conductor.stopping
        return run

    async def _finish(self, run: PassRun, work: asyncio.Task[None], end: Instant) -> None:
        await work
        plan, products = run.plan, await run.finish(end)
        if products and products.laser_bias and is_trusted(products.laser_bias):
            self._biases[plan.target] = plan.provenance, products.laser_bias
        if products and products.files:
            await self._surveyor.add(products.files, plan.orbit, plan.wish.com_offset_m, end)

    async def _plan(self, for_laser: bool) -> Duty | None:
        while not self._conductor.stopping:
            try:
                duty = await self._agenda.renew(for_laser)
            except StationError as error:
                self._services.alarms.set("planning", str(error))
                await self._conductor.until(self._clock.now().plus(_RETRY_S))
            else:
                self._services.alarms.set("planning", None)
                return duty
        return None

    async def _keep_flags(self) -> None:
        while True:
            wishes = [task.wish for task in self._targets.tasks]
            # A pass that is under way keeps its own rules through a reload.
            wishes += [self.control.run.plan.wish] if self.control.run else []
            self._flag_changes += await self._vigil.flags.refresh(wishes)
            await asyncio.sleep(_FLAGS_EVERY_S)

    async def _await_park(self) -> None:
        await asyncio.sleep(DRAIN_S)
        steering, config = self.control.steering, self._services.config
        if self._vigil.orders.stopped:
            return
        for _ in range(round(config.pointing.park_wait_s * 10)):
            if steering.at_park or steering.position is None:
                break
            await asyncio.sleep(0.1)
        if steering.position is None:
            log.warning("the mount does not answer, so it could not be parked")
        elif steering.commanded != steering.park_deg:
            log.warning("the mount stops short of its park position, since the way is not straight")
        else:
            log.info("parked" if steering.at_park else "the mount goes on to park by itself")
        for _ in range(round(config.safety.dome_move_s * 2) if self._services.rig.dome else 0):
            if self._vigil.shelter.dome_state(self._clock.now()) in (DomeState.CLOSED, None):
                break
            notify("EXTEND_TIMEOUT_USEC=30000000")
            await asyncio.sleep(0.5)
