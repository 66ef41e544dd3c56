"""Sees one visit through: its calibrations, and the choice of when to leave."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

import structlog

from stationd.config.station import CalibrationSection
from stationd.control.daemon.services import Services
from stationd.control.daemon.tick import ControlLoop
from stationd.control.features.laser.ground_target import Calibrations
from stationd.control.health.faults import VISIT_CRASHED
from stationd.control.schedule.current import CurrentSchedule, NextVisit
from stationd.control.visit.active_visit import PassRun
from stationd.devices import Instant

log = structlog.get_logger()

DRAIN_S = 0.6  # for the last events to arrive, and the last commands to leave
LEAD_TO_CALIBRATE_S = 240.0
_LEAST_TO_CALIBRATE_S, _BACK_IN_TIME_S = 60.0, 20.0
_JUST_CALIBRATED_S = 300.0
_SHORTEST_VISIT_S = 30.0
_PATIENCE_WITH_NO_RIVAL = 4
_TRY_AGAIN_S = 1800.0
_NEW_JOURNAL_S = 30.0


class Conductor:
    def __init__(self, services: Services, control: ControlLoop, agenda: CurrentSchedule) -> None:
        self._services, self._clock, self._control = services, services.clock, control
        self._agenda, self._vigil = agenda, control.vigil
        self.calibrations = Calibrations(services)
        self.stopping = self._has_calibrated = False
        self._wake = asyncio.Event()

    @property
    def must_leave(self) -> bool:
        return self.stopping or self._vigil.held is not None

    def wake(self) -> None:
        self._wake.set()

    async def until(self, when: Instant, done: Callable[[], bool] = bool) -> None:
        """Returns early on a stop, or once `done`. It asks each second, and when woken."""
        while not (self.stopping or done()) and (left_s := when.since(self._clock.now())) > 1e-6:
            self._wake.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(min(left_s, 1)):
                    await self._wake.wait()

    async def conduct(self, run: PassRun, next_visit: NextVisit) -> Instant:
        """Gives the time at which the target was left."""
        ground, start = run.ranging and self._services.config.calibration, run.plan.start
        calibrated, orders = False, self._vigil.orders
        early = start.since(self._clock.now()) > _LEAST_TO_CALIBRATE_S
        if ground and early and not self._just_calibrated():
            calibrated = await self.calibrate(run, ground, start.plus(-_BACK_IN_TIME_S))
        wanted, reason = orders.wanted, None

        def done() -> bool:
            nonlocal reason
            reason = self._vigil.held or self._reason_to_leave(run, next_visit, wanted)
            return bool(reason or (ground and orders.calibrate))

        while not self.must_leave:
            run.turn_to_sky()
            await self.until(run.plan.end, done)
            if reason or not (ground and orders.calibrate):
                break
            calibrated |= await self.calibrate(run, ground)
        run.trajectory, end = None, self._clock.now()
        if self._vigil.clock.stepped:  # the events are on the timers' own count, and are sound
            end = self._vigil.clock.unstepped(end)
        if reason:
            log.info("leaving the target", target=run.name, reason=reason)
        self._agenda.served(next_visit.visit, end)
        await asyncio.sleep(DRAIN_S)
        if ground and start < end and self._has_time(ground, next_visit, left_early=bool(reason)):
            calibrated |= await self.calibrate(run, ground)
        if ground and not calibrated and self._calibration_age_s() > ground.every_s:
            run.doubt("this pass has no calibration of its own")
        return end

    async def calibrate(
        self, run: PassRun, target: CalibrationSection, deadline: Instant | None = None
    ) -> bool:
        self._vigil.orders.calibrate = False
        if self.must_leave or target != self._services.config.calibration:
            return False
        if run.trajectory:  # the last of the satellite's events are not the ground target's
            run.trajectory = None
            await asyncio.sleep(DRAIN_S)
        position = self._control.steering.position
        ground = run.turn_to_ground(target, position.value if position else (target.az_deg,))
        deadline = deadline or self._clock.now().plus(LEAD_TO_CALIBRATE_S)

        def is_broken_off() -> bool:
            return self.must_leave or self._control.withdrawn(run)

        await self.until(deadline, lambda: ground.done or is_broken_off())
        run.trajectory = None
        await asyncio.sleep(DRAIN_S)
        if is_broken_off() and not ground.done:
            return False
        result, doubt = await self.calibrations.conclude(ground, target.jump_ps)
        if result:
            run.calibrated(result)
            self._has_calibrated = True
        if doubt:
            run.doubt(doubt)
        return result is not None

    def _just_calibrated(self) -> bool:
        """Since this start: whatever stopped the daemon may have changed the delay."""
        return self._has_calibrated and self._calibration_age_s() < _JUST_CALIBRATED_S

    def _calibration_age_s(self) -> float:
        return self.calibrations.age_s(self._clock.now())

    def _has_time(
        self, ground: CalibrationSection, next_visit: NextVisit, left_early: bool
    ) -> bool:
        """A calibration that is due takes its time from a high target, and at last from any."""
        following, now = next_visit.following, self._clock.now()
        free = following is None or following.start.since(now) > ground.duration_s + 60
        if free and not (left_early and next_visit.has_rival(now)):
            return True
        patient = following is None or following.bin_s is not None
        return self._calibration_age_s() > ground.every_s * (0.5 if patient else 1)

    def _reason_to_leave(
        self, run: PassRun, next_visit: NextVisit, wanted: str | None
    ) -> str | None:
        now, visit, rules = self._clock.now(), next_visit.visit, self._services.config.schedule
        if self._vigil.orders.wanted not in (wanted, run.name):
            return "the operator has chosen otherwise"
        if run.log.failure:
            self._agenda.rest(visit.task, now.plus(_NEW_JOURNAL_S), "its journal failed")
            return "the journal cannot be written"
        if self._services.faults.cause(VISIT_CRASHED):
            self._agenda.rest(visit.task, now.plus(_NEW_JOURNAL_S), "its visit crashed")
            return "the visit crashed"
        if self._control.withdrawn(run):
            return "a reload of the config has restricted it"
        if not run.doppler and (refusal := self._vigil.flags.refusal(visit.task, now)):
            return refusal
        if wanted == run.name:
            return None
        patience_s = rules.give_up_s * (1 if next_visit.has_rival(now) else _PATIENCE_WITH_NO_RIVAL)
        if run.fruitless_s > patience_s:
            until = min(now.plus(_TRY_AGAIN_S), visit.pass_end) if visit.bin_s else visit.pass_end
            self._agenda.rest(visit.task, until, "it gave no signal")
            return "there is no signal"
        if not (visit.bin_s and run.ranging):
            return None
        returns, bin_end = run.ranging.open_bin(now)
        enough = returns >= rules.enough_returns and now.since(visit.start) > _SHORTEST_VISIT_S
        if enough and (next_visit.has_rival(now) or visit.end <= now < run.plan.end):
            self._agenda.rest(visit.task, bin_end, "its normal point has enough returns")
            return "the normal point has enough returns"
        finishing = run.ranging.detector.locked and bin_end.plus(-visit.bin_s) < visit.end
        return "its turn is over" if visit.end <= now < run.plan.end and not finishing else None
