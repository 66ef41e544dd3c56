"""The control loop. Each tick points the mount and decides the state and the permit."""

import asyncio
from collections.abc import Callable

import structlog

from stationd.bus.messages import StationStatus
from stationd.bus.publisher import Publisher
from stationd.control.daemon.services import Services
from stationd.control.health import faults
from stationd.control.health.faults import Action
from stationd.control.health.state import ON_TARGET, State, StateMachine
from stationd.control.mount.drive import MountDrive
from stationd.control.mount.keep_out import Pending
from stationd.control.operator.manual import ManualSteering
from stationd.control.safety.holds import STOPPED, Vigil
from stationd.control.safety.interlock import FireRequest, Interlock
from stationd.control.safety.shutter import ShutterWatch
from stationd.control.safety.unchecked import unchecked
from stationd.control.schedule.target_list import TargetList
from stationd.control.timing.intake import Intake
from stationd.control.visit.active_visit import PassRun
from stationd.devices import Instant, Status
from stationd.runtime.systemd import notify

log = structlog.get_logger()

TICK_HZ = 50
_RESTING_STRIDE = 10  # between passes, every tenth tick is enough
_VIRTUAL_STRIDE = 5  # where nothing is ever late, faster ticks would only slow the simulation
_OFF_PASS_DEG = 1.0
_LONGEST_TICK_S = 0.25  # after a longer stall, the readings are not yet up to date


class ControlLoop:
    def __init__(self, services: Services, bus: Publisher, targets: TargetList) -> None:
        self._targets = targets
        self._services, self._bus, self._instruments = services, bus, services.instruments
        self._machine = StateMachine()
        self._stride = 1 if services.real_time else _VIRTUAL_STRIDE
        self._off_pass_deg = max(_OFF_PASS_DEG, 2 * services.config.pointing.on_target_deg)
        self._shown: tuple[object, ...] = ()
        self._gate_ns: float | None = None
        self._faults, self._unchecked = services.faults, list[str]()
        self._ticked_s: float | None = None
        self._lit_course: object = None  # the course on which the permit was last granted
        self._planning: set[asyncio.Task[object]] = set()
        self.steering = MountDrive(services.config, self._instruments, self._off_the_tick)
        self.shutter = ShutterWatch(self._instruments.permit, services.faults, services.alarms)
        self.intake = Intake(services)
        self.vigil = Vigil(services)
        self.interlock = Interlock(
            services.config,
            self._instruments,
            self.steering,
            self.vigil,
            self.shutter,
            self._stride / TICK_HZ,
        )
        self.manual = ManualSteering(
            services.config, services.clock, self.steering, lambda: self.vigil.held
        )
        self.run: PassRun | None = None
        self.park = self.planned = self.exiting = False
        self.on_tick: Callable[[float], None] | None = None  # is told how late each tick is

    async def keep_ticking(self) -> None:
        loop = asyncio.get_running_loop()
        due_s, count = loop.time(), 0
        while True:
            if self.on_tick:
                self.on_tick(loop.time() - due_s)
            stride = self._stride if self.run else _RESTING_STRIDE - count % _RESTING_STRIDE
            now = self.tick_now()
            with self._services.crashes.catching(faults.CONTROL_CRASHED):
                self._chores(now, count % TICK_HZ, stride)
            # Ticks that were missed stay missed: a burst of them would help nobody.
            due_s, count = max(due_s + stride / TICK_HZ, loop.time()), count + stride
            await asyncio.sleep(due_s - loop.time())

    def tick_now(self) -> Instant:
        with self._services.crashes.catching(faults.CONTROL_CRASHED):
            self._tick(now := self.vigil.clock.look())
            return now
        self.interlock.withhold("the control loop crashed")
        self.steering.halt(now := self._services.clock.now())
        return now

    def publish_status(self, now: Instant, state: str | None = None) -> None:
        self._services.publish(self.status(now, state))

    def status(self, now: Instant, state: str | None = None) -> StationStatus:
        instruments, interlock, run = self._instruments, self.interlock, self._active_run()
        tuned = instruments.receiver.tuned_hz if instruments.receiver else None
        return StationStatus(
            time=now.iso(3),
            state=state or self._machine.state.value,
            target=run.name if run else None,
            devices={name: device.health.status.value for name, device in instruments.all.items()},
            held=self.vigil.held,
            dome=self.vigil.shelter.dome_state(now),
            permit=not interlock.reasons,
            permit_reasons=interlock.reasons,
            shutter_open=self.shutter.is_open,
            gate_ns=self._gate_ns,
            attenuation_db=round(run.laser.keeper.db, 1)
            if run and run.laser and instruments.attenuator
            else None,
            timer_rate_error=self.intake.timer_rate_error,
            tuned_hz=tuned.value if tuned else None,
            aircraft=instruments.count_aircraft(),
            predictions=self._targets.in_use(now),
            search=run.search_phase if run else None,
            gaps=run.gaps if run else [],
            alarms=list(self._services.alarms.active),
            alarm_messages=dict(self._services.alarms.active),
            faults=self._faults.report(),
            unchecked=self._unchecked,
            dropped=self._bus.dropped | self.intake.lost,
        )

    def _active_run(self) -> PassRun | None:
        """A pass with no course only waits for its last events."""
        return self.run if self.run and self.run.trajectory else None

    def _off_the_tick(self, job: Callable[..., object], *arguments: object) -> Pending:
        async def compute() -> object:
            with self._services.crashes.catching("slew planner"):
                return await self._services.executor.compute(job, *arguments)
            return None

        self._planning.add(task := asyncio.create_task(compute()))
        task.add_done_callback(self._planning.discard)
        return task

    def _tick(self, now: Instant) -> None:
        run, now_s = self._active_run(), asyncio.get_running_loop().time()
        elapsed_s, self._ticked_s = min(now_s - (self._ticked_s or now_s), _LONGEST_TICK_S), now_s
        self.shutter.read(now)
        self._check_instruments()
        self._steer(run, now)
        self._faults.set(faults.WRONG_MOTION, self.steering.wrong_motion)
        self._faults.set(faults.PAST_TRAVEL, self.steering.past_travel)
        self._machine.step_toward(self._wanted_state(run, now), run.name if run else None)
        if run and run.laser:
            plan = run.laser.fire_plan if self.intake.timers_tied else None
            request = FireRequest(run.target, plan, self._machine.state, self.withdrawn(run))
            self.interlock.update(now, request)
        else:
            self.interlock.withhold(self.vigil.held or "no laser pass")
        self.shutter.judge(not self.interlock.reasons, elapsed_s)
        if run and not self.interlock.reasons:
            self._lit_course = run.trajectory
        if run and self._is_firing and not run.on_ground:
            run.aiming.fired_for(self._stride / TICK_HZ)
        shown = self._machine.state, run, self.interlock.reasons
        if shown != self._shown:
            self._shown = shown
            self.publish_status(now)

    def withdrawn(self, run: PassRun) -> bool:
        """Whether a reload has restricted what the visit is firing at."""
        if run.on_ground:
            return run.target != self._services.config.calibration
        return self._targets.withdrawn(run.plan.task)

    @property
    def halted(self) -> str | None:
        """Why the mount may not move at all."""
        return STOPPED if self.vigil.orders.stopped else self._faults.demand(Action.HALT)

    @property
    def _is_firing(self) -> bool:
        return bool(self.shutter.is_open and not self.interlock.reasons)

    def _steer(self, run: PassRun | None, now: Instant) -> None:
        parking = self._faults.demand(Action.PARK) or self.vigil.orders.parked
        goal = self.manual.goal(now)
        trajectory = run.trajectory if run and not (parking or goal) else None
        # While the beam may be on, the mount goes nowhere but along the course that was permitted.
        is_lit = self.shutter.may_be_open and (
            trajectory is None or trajectory is not self._lit_course or self.shutter.is_overdue
        )
        if self.halted or is_lit:
            self.steering.halt(now)
        elif trajectory:
            self.steering.follow(trajectory, now)
        elif goal:
            self.steering.hold(goal, now)
        else:
            self.steering.rest(bool(self.park or parking), now)

    def _wanted_state(self, run: PassRun | None, now: Instant) -> State:
        if self.vigil.orders.stopped:
            return State.STOPPED
        if any(fault.sets_state for fault in self._faults.acting()):
            return State.FAULT
        if self._faults.demand(Action.PARK) or self.vigil.orders.parked:
            return State.PARKED
        if self.manual.goal(now):
            return State.MANUAL
        if run is None:
            return State.PARKED if self.park else State.IDLE
        error_deg = self.steering.error_deg
        # A moment off target costs the permit, but only a real departure ends the tracking.
        near = self._machine.state in ON_TARGET and (error_deg or 0) < self._off_pass_deg
        if not (near or self.steering.on_target):
            return State.SLEWING
        if run.on_ground:
            return State.CALIBRATING
        if now < run.plan.start:
            return State.SLEWING
        return State.TRACKING if run.has_signal(now) else State.ACQUIRING

    def _chores(self, now: Instant, phase: int, stride: int) -> None:
        """The rest of the work, spread over the ticks of a second and done just after each."""
        run, intake, crashes = self.run, self.intake, self._services.crashes

        def due(every: int, at: int = 0) -> bool:
            return (at - phase) % every < stride

        if due(5 if run else TICK_HZ):
            self._services.publish(self.steering.report(now, run.name if run else None))
        with crashes.catching(faults.VISIT_CRASHED):
            intake.collect(run, now)
            if run and (due(5, 1) or (run.laser and run.laser.waiting)):
                run.process(now)
            if due(10 if run else 25):
                intake.tie(run, now)
        if due(10 if run else 25):
            self._check_health()
        if due(25):
            self.vigil.shelter.update(now, self._needs_the_dome(now))
        with crashes.catching(faults.VISIT_CRASHED):
            if run and due(25, 23):  # a little before the gate is set
                run.aim(self.steering, now)
            if due(25, 2) or not run:
                self._look_ahead(now)
            if run and due(25, 7):
                self._tune(run, now)
            if due(TICK_HZ):
                intake.read_weather(run, now)
            if run and due(TICK_HZ, 13):
                run.summarise_ranges(now)
            if run and due(TICK_HZ, 33):
                run.summarise_doppler(now)
            if run and due(TICK_HZ, 43):
                run.listened(now, 1.0, firing=self._is_firing)
        if due(TICK_HZ):
            self._note_unchecked()
            self.publish_status(now)
            if not self._faults.cause(faults.CONTROL_CRASHED):  # or systemd restarts the daemon
                notify("WATCHDOG=1")

    def _needs_the_dome(self, now: Instant) -> bool | None:
        """None leaves the dome as it is, unless the weather closes it."""
        if self.exiting:  # nothing will watch the weather afterwards
            return False
        if self.vigil.orders.stopped or not self.planned:
            return None
        return bool(self.run or not self.park or self.manual.goal(now))

    def _note_unchecked(self) -> None:
        found = unchecked(self._services.config, self._instruments)
        for text in found:
            if text not in self._unchecked:
                (log.info if self._services.simulated else log.warning)("not checked", what=text)
        self._unchecked = found

    def _tune(self, run: PassRun, now: Instant) -> None:
        """A program that steers the mount is left the radio too."""
        receiver = self._instruments.receiver
        if receiver and not self.manual.goal(now) and (heard_hz := run.downlink_hz(now)):
            receiver.tune(heard_hz)

    def _look_ahead(self, now: Instant) -> None:
        gate, laser = self._instruments.gate, self.run.laser if self.run else None
        window = laser.look_ahead(now) if laser and self.intake.timers_tied else None
        self._gate_ns = window.width_ps / 1000 if gate and window else None
        if gate and window:
            gate.open(window._replace(timer_count_ps=self.intake.timer_count_ps(now)))
        elif gate:
            gate.close()
        if self._instruments.attenuator and laser:
            self._instruments.attenuator.attenuate(laser.keeper.db)

    def _check_instruments(self) -> None:
        for name, device in self._instruments.all.items():
            status, detail = device.health
            cause = detail or status.value if status in (Status.UNREACHABLE, Status.FAULT) else None
            if fault := faults.INSTRUMENT_LOST.get(name):
                self._faults.set(fault, cause)
            else:
                self._services.alarms.set(name, cause)

    def _check_health(self) -> None:
        self._services.alarms.set("mount/way", self.steering.blocked)
        self._services.alarms.set("mqtt", self._bus.trouble)
        if self.run:
            self._faults.set(faults.JOURNAL_FAILED, self.run.log.failure)
