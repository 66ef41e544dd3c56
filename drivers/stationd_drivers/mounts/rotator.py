"""What the mounts that are polled for their position, and sent to goals, have in common."""

import asyncio
import math
from abc import abstractmethod
from contextlib import suppress
from typing import Annotated

import msgspec

from stationd.devices import Aim, Angles, DeviceSetup, Reading
from stationd_drivers.mounts.checked_mount import CheckedMount, clip, extrapolate
from stationd_drivers.mounts.motion_check import AxisCheck, Demand, Tolerances
from stationd_drivers.wire.link import LinkError, Refusal

_RESTING_PERIOD_S = 0.5
_URGENT_PERIOD_S = 0.1  # while an axis should be moving
_REPEAT_S = 2.0  # a goal can be lost on the line without a word

_OVERRUN_DEG = 10.0  # how far past its reach an axis may read


class Options(msgspec.Struct, forbid_unknown_fields=True):
    """The `options` table of a polled mount."""

    step_deg: Annotated[float, msgspec.Meta(ge=0, le=15)] = 0.0
    respond_s: Annotated[float, msgspec.Meta(ge=0.2, le=60)] | None = None
    slack_deg: Annotated[float, msgspec.Meta(gt=0, le=30)] | None = None


def on_grid(angle_deg: float, step_deg: float, travel_deg: tuple[float, float]) -> float:
    """The nearest whole step that is not beyond the travel."""
    lowest, highest = travel_deg[0] / step_deg - 1e-9, travel_deg[1] / step_deg + 1e-9
    return min(max(round(angle_deg / step_deg), math.ceil(lowest)), math.floor(highest)) * step_deg


class Rotator(CheckedMount):
    """A mount that is polled and sent to goals. Subclasses supply `read`, `go` and `stop`."""

    command_hz: float
    reach_deg: tuple[tuple[float, float], tuple[float, float]]
    grid_deg: float  # the steps in which the protocol counts
    finest_deg: float | None = None  # if that depends on how the controller is set
    fastest_deg_s = 30.0
    # See Tolerances. These suit a motor on relays; K3NG's firmware comes with a dead band of 3°.
    respond_s, slack_deg, creep_deg, approach_deg = 3.0, 3.5, 15.0, 0.0
    most_misses = 4
    name: str

    def __init__(self, setup: DeviceSetup, default_baud: int) -> None:
        super().__init__(setup, default_baud)
        options = setup.read_options(Options)
        self._step_deg = options.step_deg
        self.resolution_deg = max(self.grid_deg, self._step_deg)
        tolerances = Tolerances(
            respond_s=options.respond_s or self.respond_s,
            slack_deg=options.slack_deg or self.slack_deg,
            step_deg=self.finest_deg or self.grid_deg,
            fastest_deg_s=self.fastest_deg_s,
            braking_deg_s2=2.0,
            creep_deg=self.creep_deg,
            approach_deg=self.approach_deg,
        )
        self._checks = AxisCheck(tolerances), AxisCheck(tolerances)
        self._travel_deg = self.reach_deg
        self._goal: Angles | None = None
        self._sent: Reading[Angles] | None = None  # the goal, but for an axis that is held
        self._last_reading: Reading[Angles] | None = None
        self._following = self._paused = False
        self._commanded_s = -math.inf

    def follow(self, aim: Aim) -> None:
        super().follow(aim)
        self._travel_deg = aim.az_travel_deg, aim.el_travel_deg

    @abstractmethod
    async def read(self) -> Reading[Angles] | None:
        """Asks once. None if no valid answer comes."""

    @abstractmethod
    async def go(self, goal: Angles) -> None: ...

    @abstractmethod
    async def stop(self) -> None: ...

    async def chase(self, aim: Aim, position: Reading[Angles]) -> None:
        """The goal leads by half a period, so that the axes are as often ahead as behind."""
        then = self.link.now().plus(0.5 / self.command_hz + 0.2)
        await self._send(extrapolate(aim, then), self._step_deg)

    async def session(self) -> None:
        loop, misses, refused_s = asyncio.get_running_loop(), 0, -math.inf
        self._goal = self._sent = self._last_reading = None
        self._begin_session()
        try:
            while misses < self.most_misses:
                began_s = loop.time()
                try:
                    if self._stops_due:
                        with suppress(Refusal):  # the reading will say why
                            await self._stop()
                    asked_s = loop.time()
                    if position := self._if_plausible(await self.read()):
                        misses, self.position = 0, position
                        self._check_motion(position.value, asked_s)
                        await self._command(position, began_s)
                        if began_s - refused_s > 2 * _REPEAT_S:
                            self.link.answered(self.name)
                    else:
                        misses += 1
                except Refusal as refusal:
                    misses, refused_s, self.position = 0, began_s, None
                    self._forget_motion()
                    self.link.trouble(str(refusal))
                await self._rest_until(began_s + self._period_s(misses))
            if self._sent and self._wanted:  # a broken sensor reads as nonsense, and it runs on
                self.position = None
                with suppress(Refusal, LinkError, TimeoutError):
                    async with asyncio.timeout(_RESTING_PERIOD_S):
                        await self._stop()
            raise self.link.silence()
        finally:
            self.position = self._wanted = None

    def _period_s(self, misses: int) -> float:
        if not misses and not self.motion_fault and any(each.urgent for each in self._checks):
            return 1 / self.command_hz / math.ceil(1 / self.command_hz / _URGENT_PERIOD_S)
        return 1 / self.command_hz if self._wanted or misses else self._resting_period_s()

    def _resting_period_s(self) -> float:
        """Soon enough that the last reading is still fresh."""
        return max(1 / self.command_hz, min(1.5 / self.command_hz, _RESTING_PERIOD_S), 0.25)

    def _if_plausible(self, reading: Reading[Angles] | None) -> Reading[Angles] | None:
        """There is no checksum, so a reading must be within reach of a recent reading."""
        if reading is None or not all(
            low - _OVERRUN_DEG <= angle <= high + _OVERRUN_DEG
            for angle, (low, high) in zip(reading.value, self.reach_deg, strict=True)
        ):
            return None
        earlier, self._last_reading = (self._last_reading, self.position), reading
        for before in filter(None, earlier):
            most_deg = self.fastest_deg_s * abs(reading.time.since(before.time)) + 2 * self.grid_deg
            az_deg, el_deg = (a - b for a, b in zip(reading.value, before.value, strict=True))
            if max(abs(math.remainder(az_deg, 360)), abs(el_deg)) <= most_deg:
                return reading
        return None

    async def _stop(self) -> None:
        self._following, self._goal, self._sent = False, None, None
        await self.stop()

    async def _command(self, position: Reading[Angles], began_s: float) -> None:
        wanted, was_paused = self._wanted, self._paused
        self._paused = wanted is not None and any(check.paused for check in self._checks)
        if self._paused:
            if not was_paused:
                await self._stop()
            for check in self._checks:
                if not check.paused:  # both axes were stopped
                    check.start_again()
            return
        if wanted is None:
            return
        if began_s - self._commanded_s < 0.99 / self.command_hz and not self._must_resend():
            return  # this reading was only for the check
        self._commanded_s = began_s
        if isinstance(wanted, Angles):
            if self._following:
                self._following, self._goal, self._sent = False, None, None
            await self._send(wanted, 0)
            if self._wanted == wanted and all(check.settled for check in self._checks):
                self._wanted = None
                self._release()
        elif not self._has_expired(wanted):
            self._following = True
            await self.chase(wanted, position)
        else:
            self._wanted = None
            self._release()
            if self._following or was_paused:
                await self._stop()

    def _must_resend(self) -> bool:
        return self._sent is not None and any(
            check.unanswered or (check.held and sent_deg == goal_deg)
            for check, sent_deg, goal_deg in zip(
                self._checks, self._sent.value, self._goal or self._sent.value, strict=True
            )
        )

    async def _send(self, wanted: Angles, step_deg: float) -> None:
        """Each start and stop wears a rotator's relays, so small changes wait."""
        axes = zip(wanted, self._travel_deg, self.reach_deg, strict=True)
        goal = Angles(
            *(clip(on_grid(a, self.grid_deg, travel), reach) for a, travel, reach in axes)
        )
        if (
            self._goal
            and max(abs(a - b) for a, b in zip(goal, self._goal, strict=True)) <= step_deg
        ):
            goal = self._goal
        self._goal, now_s, allowed_deg = goal, asyncio.get_running_loop().time(), []
        for axis, check in enumerate(self._checks):
            demand = Demand(goal[axis], 0, self._travel_deg[axis], tracking=self._following)
            check.tell(demand, now_s)
            held_deg = self.position.value[axis] if check.held and self.position else goal[axis]
            allowed_deg.append(clip(held_deg, self.reach_deg[axis]))
        allowed, now, last = Angles(*allowed_deg), self.link.now(), self._sent
        lost = any(check.unanswered for check in self._checks)
        if last and last.value == allowed and abs(now.since(last.time)) < _REPEAT_S and not lost:
            return
        self._sent = Reading(allowed, now)
        await self.go(allowed)
