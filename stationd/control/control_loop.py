"""The control loop. Each tick points the mount and decides the state and the permit."""

import asyncio
from collections.abc import Callable

from stationd.bus.messages import StationStatus
from stationd.bus.publisher import Publisher
from stationd.control.intake import Intake
from stationd.control.manual import Manual
from stationd.control.pass_run import PassRun
from stationd.control.safety import Interlock
from stationd.control.services import Services
from stationd.control.states import ON_TARGET, State, StateMachine
from stationd.control.steering import Steering
from stationd.control.targets import Targets
from stationd.control.vigil import Vigil
from stationd.devices import FirePlan, Instant, Status
from stationd.runtime.systemd import notify

TICK_HZ = 50
_RESTING_STRIDE = 10  # between passes, every tenth tick is enough
_VIRTUAL_STRIDE = 5  # where nothing is ever late, faster ticks would only slow the simulation
_OFF_PASS_DEG = 1.0
_FAULTS = "mount", "cradle", "mount/stall", "permit/shutter", "journal"


class ControlLoop:
    def __init__(self, services: Services, bus: Publisher, targets: Targets) -> None:
        self._targets = targets
        self._services, self._bus, self._rig = services, bus, services.rig
        self._machine = StateMachine()
        self._stride = 1 if services.real_time else _VIRTUAL_STRIDE
        self._off_pass_deg = max(_OFF_PASS_DEG, 2 * services.config.pointing.on_target_deg)
        self._shown: tuple[object, ...] = ()
        self._gate_ns: float | None = None
        self.steering = Steering(services.config, self._rig)
        self.intake = Intake(services)
        self.vigil = Vigil(services)
        self.interlock = Interlock(
            services.config, self._rig, self.steering, self.vigil, self._stride / TICK_HZ
        )
        self.manual = Manual(
            services.config, services.clock, self.steering, lambda: self.vigil.held
        )
        self.run: PassRun | None = None
        self.park = self.planned = False
        self.on_tick: Callable[[float], None] | None = None  # is told how late each tick is

    async def keep_ticking(self) -> None:
        loop = asyncio.get_running_loop()
        due_s, count = loop.time(), 0
        while True:
            if self.on_tick:
                self.on_tick(loop.time() - due_s)
            now = self.tick_now()
            stride = self._stride if self.run else _RESTING_STRIDE - count % _RESTING_STRIDE
            self._chores(now, count % TICK_HZ, stride)
            # Ticks that were missed stay missed: a burst of them would help nobody.
            due_s, count = max(due_s + stride / TICK_HZ, loop.time()), count + stride
            await asyncio.sleep(due_s - loop.time())

    def tick_now(self) -> Instant:
        now = self.vigil.clock.look()
        self._tick(now)
        return now

    def publish_status(self, now: Instant, state: str | None = None) -> None:
        self._services.publish(self.status(now, state))

    def status(self, now: Instant, state: str | None = None) -> StationStatus:
        rig, interlock, run = self._rig, self.interlock, self._active_run()
        tuned = rig.receiver.tuned_hz if rig.receiver else None
        return StationStatus(
            time=now.iso(3),
            state=state or self._machine.state.value,
            target=run.name if run else None,
            devices={name: device.health.status.value for name, device in rig.all.items()},
            held=self.vigil.held,
            dome=self.vigil.shelter.dome_state(now),
            permit=not interlock.reasons,
            permit_reasons=interlock.reasons,
            shutter_open=interlock.shutter_open,
            gate_ns=self._gate_ns,
            attenuation_db=round(run.laser.keeper.db, 1)
            if run and run.laser and rig.attenuator
            else None,
            timer_rate_error=self.intake.timer_rate_error,
            tuned_hz=tuned.value if tuned else None,
            aircraft=rig.count_aircraft(),
            predictions=self._targets.in_use(now),
            search=run.search_phase if run else None,
            gaps=run.gaps if run else [],
            alarms=list(self._services.alarms.active),
            alarm_messages=dict(self._services.alarms.active),
            dropped=self._bus.dropped | self.intake.lost,
        )

    def _active_run(self) -> PassRun | None:
        """A pass with no course only waits for its last events."""
        return self.run if self.run and self.run.course else None

    def _tick(self, now: Instant) -> None:
        run, goal = self._active_run(), self.manual.goal(now)
        if self.vigil.orders.stopped:
            self.steering.freeze(now)
        elif self.vigil.shelter.hold:
            self.steering.rest(not self.interlock.shutter_open, now)
        elif goal:  # the beam must be gone before it is swung
            self.steering.hold(None if self.interlock.shutter_open else goal, now)
        elif run and run.course:
            self.steering.follow(run.course, now)
        else:
            self.steering.rest(self.park, now)
        self._machine.step_toward(self._wanted_state(run, now), run.name if run else None)
        self.interlock.update(
            now, self._wish_to_fire(run), run.plan.wish if run and not run.on_ground else None
        )
        if run and not (self.interlock.reasons or run.on_ground):
            run.aiming.fired_for(self._stride / TICK_HZ)
        shown = self._machine.state, run, self.interlock.reasons
        if shown != self._shown:
            self._shown = shown
            self.publish_status(now)

    def _wanted_state(self, run: PassRun | None, now: Instant) -> State:
        if self.vigil.orders.stopped:
            return State.STOPPED
        active = self._services.alarms.active
        if active and any(source in active for source in _FAULTS):
            return State.FAULT
        if self.vigil.shelter.hold:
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

    def _wish_to_fire(self, run: PassRun | None) -> FirePlan | str:
        if held := self.vigil.held:
            return held
        if run is None or run.laser is None:
            return "no laser pass"
        state = self._machine.state
        if state not in ON_TARGET or (state is State.CALIBRATING) != run.on_ground:
            return f"the station's state is {state.value}"
        return (self.intake.timers_tied and run.laser.fire_plan) or "the timers are not tied to UTC"

    def _chores(self, now: Instant, phase: int, stride: int) -> None:
        """The rest of the work, spread over the ticks of a second and done just after each."""
        run, intake = self.run, self.intake

        def due(every: int, at: int = 0) -> bool:
            return (at - phase) % every < stride

        if due(5 if run else TICK_HZ):
            self._services.publish(self.steering.report(now, run.name if run else None))
        intake.collect(run, now)
        if run and (due(5, 1) or (run.laser and run.laser.waiting)):
            run.process(now)
        if due(10 if run else 25):
            intake.tie(run, now)
            self._check_health()
        if due(25):
            needed = bool(run or not self.park or self.manual.goal(now))
            self.vigil.shelter.update(
                now, needed if self.planned and not self.vigil.orders.stopped else None
            )
        if run and due(25, 23):  # a little before the gate is set
            run.aim(self.steering, now)
        if due(25, 2) or not run:
            self._look_ahead(now)
        if run and due(25, 7):
            self._tune(run, now)
        if due(TICK_HZ):
            self.publish_status(now)
            intake.read_weather(run, now)
            notify("WATCHDOG=1")
        if run and due(TICK_HZ, 13):
            run.summarise_ranges(now)
        if run and due(TICK_HZ, 33):
            run.summarise_doppler(now)
        if run and due(TICK_HZ, 43):
            run.listened(now, 1.0, firing=not self.interlock.reasons)

    def _tune(self, run: PassRun, now: Instant) -> None:
        """A program that steers the mount is left the radio too."""
        receiver = self._rig.receiver
        if receiver and not self.manual.goal(now) and (heard_hz := run.downlink_hz(now)):
            receiver.tune(heard_hz)

    def _look_ahead(self, now: Instant) -> None:
        gate, laser = self._rig.gate, self.run.laser if self.run else None
        window = laser.look_ahead(now) if laser and self.intake.timers_tied else None
        self._gate_ns = window.width_ps / 1000 if gate and window else None
        if gate and window:
            gate.open(window._replace(timer_count_ps=self.intake.timer_count_ps(now)))
        elif gate:
            gate.close()
        if self._rig.attenuator and laser:
            self._rig.attenuator.attenuate(laser.keeper.db)

    def _check_health(self) -> None:
        alarms = self._services.alarms
        for name, device in self._rig.all.items():
            status, detail = device.health
            alarms.set(name, detail if status in (Status.UNREACHABLE, Status.FAULT) else None)
        alarms.set("mount/stall", self.steering.stalled)
        alarms.set("mount/way", self.steering.blocked)
        stuck = self.interlock.stuck_open
        alarms.set("permit/shutter", "the shutter is open without a permit" if stuck else None)
        alarms.set("mqtt", self._bus.trouble)
        if self.run:
            alarms.set("journal", self.run.log.failure)
