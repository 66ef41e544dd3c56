"""The control loop. Each tick points the mount and decides the state and the permit."""

import asyncio
from collections.abc import Callable

from stationd.bus.messages import StationStatus
from stationd.bus.publisher import Publisher
from stationd.control.intake import Intake
from stationd.control.pass_run import PassRun, Services
from stationd.control.safety import Interlock
from stationd.control.states import ON_PASS, State, StateMachine
from stationd.control.steering import Steering
from stationd.devices import Instant, Status
from stationd.runtime.systemd import notify

TICK_HZ = 50
_RESTING_STRIDE = 10  # between passes, every tenth tick is enough
_OFF_PASS_DEG = 1.0
_FAULTS = "mount", "mount/stall", "permit/shutter", "journal"


class ControlLoop:
    def __init__(self, services: Services, bus: Publisher) -> None:
        self._services, self._bus, self._rig = services, bus, services.rig
        self._machine = StateMachine()
        self._off_pass_deg = max(_OFF_PASS_DEG, 2 * services.config.pointing.on_target_deg)
        self._shown: tuple[object, ...] = ()
        self.steering = Steering(self._rig.mount, services.config.pointing)
        self.intake = Intake(services)
        self.interlock = Interlock(services.config, self._rig, self.steering)
        self.run: PassRun | None = None
        self.park = False
        self.on_tick: Callable[[float], None] | None = None  # is told how late each tick is

    async def keep_ticking(self) -> None:
        loop = asyncio.get_running_loop()
        due_s, count = loop.time(), 0
        while True:
            if self.on_tick:
                self.on_tick(loop.time() - due_s)
            now = self._services.clock.now()
            self._tick(now)
            self._chores(now, count % TICK_HZ)
            stride = 1 if self.run else _RESTING_STRIDE - count % _RESTING_STRIDE
            # Ticks that were missed stay missed: a burst of them would help nobody.
            due_s, count = max(due_s + stride / TICK_HZ, loop.time()), count + stride
            await asyncio.sleep(due_s - loop.time())

    def publish_status(self, now: Instant, state: str | None = None) -> None:
        rig, interlock, run = self._rig, self.interlock, self._active_run()
        lost = {name: timer.lost for name, timer in rig.timers.items()}
        lost |= {"counter": rig.counter.lost} if rig.counter else {}
        self._services.publish(
            StationStatus(
                time=now.iso(3),
                state=state or self._machine.state.value,
                target=run.name if run else None,
                devices={name: device.health.status.value for name, device in rig.all.items()},
                permit=not interlock.reasons,
                permit_reasons=interlock.reasons,
                shutter_open=interlock.shutter_open,
                alarms=list(self._services.alarms.active),
                dropped=self._bus.dropped | lost,
            )
        )

    def _active_run(self) -> PassRun | None:
        """A pass that is ending only waits for its last events."""
        return self.run if self.run and not self.run.ending else None

    def _tick(self, now: Instant) -> None:
        run = self._active_run()
        if run:
            self.steering.follow(run.course, now)
        else:
            self.steering.rest(self.park, now)
        self._machine.step_toward(self._wanted_state(run, now), run.name if run else None)
        self.interlock.update(now, self._objection(run))
        shown = self._machine.state, run, self.interlock.reasons
        if shown != self._shown:
            self._shown = shown
            self.publish_status(now)

    def _wanted_state(self, run: PassRun | None, now: Instant) -> State:
        active = self._services.alarms.active
        if active and any(source in active for source in _FAULTS):
            return State.FAULT
        if run is None:
            return State.PARKED if self.park else State.IDLE
        error_deg = self.steering.error_deg
        # A moment off target costs the permit, but only a real departure ends the tracking.
        near = self._machine.state in ON_PASS and (error_deg or 0) < self._off_pass_deg
        if now < run.plan.start or not (near or self.steering.on_target):
            return State.SLEWING
        return State.TRACKING if run.has_signal(now) else State.ACQUIRING

    def _objection(self, run: PassRun | None) -> str | None:
        if run is None or run.ranging is None:
            return "no laser pass"
        if self._machine.state not in ON_PASS:
            return f"the station's state is {self._machine.state.value}"
        return None if self.intake.timers_tied else "the timers are not tied to UTC"

    def _chores(self, now: Instant, phase: int) -> None:
        """The rest of the work, spread over the ticks of a second and done just after each."""
        run, intake = self.run, self.intake
        if phase % 5 == 0 and (run or phase == 0):
            self._services.publish(self.steering.report(now, run.name if run else None))
        if phase % 5 == 1 or not run:
            intake.collect(run, now)
            if run:
                run.process(now)
        if phase % 10 == 0:
            intake.tie(run, now)
            self._check_health()
        if phase % 25 == 2 or not run:
            self._set_gate(now)
        if phase == 0:
            self.publish_status(now)
            intake.read_weather(run, now)
            notify("WATCHDOG=1")
        elif run and phase == 13:
            run.summarise_ranges(now)
        elif run and phase == 33:
            run.summarise_doppler()

    def _set_gate(self, now: Instant) -> None:
        if gate := self._rig.gate:
            if self.run and self.run.ranging and self.intake.timers_tied:
                gate.open(self.run.ranging.gate(now))
            else:
                gate.close()

    def _check_health(self) -> None:
        alarms = self._services.alarms
        for name, device in self._rig.all.items():
            status, detail = device.health
            alarms.set(name, detail if status is Status.UNREACHABLE else None)
        alarms.set("mount/stall", self.steering.stalled)
        stuck = self.interlock.stuck_open
        alarms.set("permit/shutter", "the shutter is open without a permit" if stuck else None)
        alarms.set("mqtt", self._bus.trouble)
        if self.run:
            alarms.set("journal", self.run.failure)
