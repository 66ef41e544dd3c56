"""What the mounts that are polled for their position, and sent to goals, have in common."""

import asyncio
import math
from abc import abstractmethod
from typing import Annotated

import msgspec

from stationd.devices import Aim, Angles, DeviceSetup, Instant, Reading
from stationd_drivers.link import LinkedDevice

_AIM_LASTS_S = 0.5
_RESTING_PERIOD_S = 0.5
_REPEAT_S = 2.0  # a goal can be lost on the line without a word

_OVERRUN_DEG = 10.0  # how far past its reach an axis may read


class Refusal(Exception):
    """The controller answers, but will not or cannot do as it is told."""


class Options(msgspec.Struct, forbid_unknown_fields=True):
    step_deg: Annotated[float, msgspec.Meta(ge=0, le=15)] = 0.0


def clip(angle_deg: float, limits_deg: tuple[float, float]) -> float:
    return min(max(angle_deg, limits_deg[0]), limits_deg[1])


def led(aim: Aim, to: Instant) -> Angles:
    """Where the aim will be by then, within the travel."""
    ahead_s = to.since(aim.time)
    return Angles(
        clip(aim.az_deg + aim.az_rate_deg_s * ahead_s, aim.az_travel_deg),
        clip(aim.el_deg + aim.el_rate_deg_s * ahead_s, aim.el_travel_deg),
    )


def on_grid(angle_deg: float, step_deg: float, travel_deg: tuple[float, float]) -> float:
    """The nearest whole step that is not beyond the travel."""
    lowest, highest = travel_deg[0] / step_deg - 1e-9, travel_deg[1] / step_deg + 1e-9
    return min(max(round(angle_deg / step_deg), math.ceil(lowest)), math.floor(highest)) * step_deg


class Rotator(LinkedDevice):
    """Subclasses supply `read`, `go` and `halt`."""

    command_hz: float
    reach_deg: tuple[tuple[float, float], tuple[float, float]]
    grid_deg: float  # the steps in which the protocol counts
    fastest_deg_s = 30.0
    most_misses = 4
    name: str

    def __init__(self, setup: DeviceSetup, default_baud: int) -> None:
        super().__init__(setup, default_baud)
        self._step_deg = setup.read_options(Options).step_deg
        self.resolution_deg = max(self.grid_deg, self._step_deg)
        self.position: Reading[Angles] | None = None
        self._wanted: Aim | Angles | None = None
        self._travel_deg = self.reach_deg
        self._sent: Reading[Angles] | None = None
        self._raw: Reading[Angles] | None = None
        self._following = False

    def follow(self, aim: Aim) -> None:
        self._wanted, self._travel_deg = aim, (aim.az_travel_deg, aim.el_travel_deg)

    def move_to(self, angles: Angles) -> None:
        self._wanted = angles

    @abstractmethod
    async def read(self) -> Reading[Angles] | None:
        """Asks once. None if no valid answer comes."""

    @abstractmethod
    async def go(self, goal: Angles) -> None: ...

    @abstractmethod
    async def halt(self) -> None: ...

    async def chase(self, aim: Aim, position: Reading[Angles]) -> None:
        """The goal leads by half a period, so that the axes are as often ahead as behind."""
        await self._send(
            led(aim, self.link.now().plus(0.5 / self.command_hz + 0.2)), self._step_deg
        )

    async def session(self) -> None:
        loop, misses, refused_s = asyncio.get_running_loop(), 0, -math.inf
        self._wanted = self._sent = self._raw = None
        try:
            while misses < self.most_misses:
                began_s = loop.time()
                try:
                    if position := self._believed(await self.read()):
                        misses, self.position = 0, position
                        await self._command(position)
                        if began_s - refused_s > 2 * _REPEAT_S:
                            self.link.answered(self.name)
                    else:
                        misses += 1
                except Refusal as refusal:
                    misses, refused_s, self.position = 0, began_s, None
                    self.link.trouble(str(refusal))
                busy = self._wanted or misses
                period_s = 1 / self.command_hz if busy else self._resting_period_s()
                await asyncio.sleep(began_s + period_s - loop.time())
            raise self.link.silence()
        finally:
            self.position = self._wanted = None

    def _resting_period_s(self) -> float:
        """Soon enough that the last reading is still fresh."""
        return max(1 / self.command_hz, min(1.5 / self.command_hz, _RESTING_PERIOD_S), 0.25)

    def _believed(self, reading: Reading[Angles] | None) -> Reading[Angles] | None:
        """There is no checksum, so a reading must be one that the last could have led to."""
        if reading is None or not all(
            low - _OVERRUN_DEG <= angle <= high + _OVERRUN_DEG
            for angle, (low, high) in zip(reading.value, self.reach_deg, strict=True)
        ):
            return None
        witnesses, self._raw = (self._raw, self.position), reading
        for before in filter(None, witnesses):
            most_deg = self.fastest_deg_s * abs(reading.time.since(before.time)) + 2 * self.grid_deg
            az_deg, el_deg = (a - b for a, b in zip(reading.value, before.value, strict=True))
            if max(abs(math.remainder(az_deg, 360)), abs(el_deg)) <= most_deg:
                return reading
        return None

    async def _command(self, position: Reading[Angles]) -> None:
        wanted = self._wanted
        if isinstance(wanted, Aim) and abs(self.link.now().since(wanted.time)) <= _AIM_LASTS_S:
            self._following = True
            await self.chase(wanted, position)
        elif isinstance(wanted, Angles):
            if math.dist(wanted, position.value) <= max(self.resolution_deg, 0.002):
                self._wanted = None
            if self._following:
                self._following, self._sent = False, None
            await self._send(wanted, 0)
        elif self._following:
            self._following, self._wanted, self._sent = False, None, None
            await self.halt()

    async def _send(self, wanted: Angles, step_deg: float) -> None:
        """Each start and stop wears a rotator's relays, so small changes wait."""
        axes = zip(wanted, self._travel_deg, self.reach_deg, strict=True)
        goal = Angles(
            *(clip(on_grid(a, self.grid_deg, travel), reach) for a, travel, reach in axes)
        )
        now, last = self.link.now(), self._sent
        if last and max(abs(a - b) for a, b in zip(goal, last.value, strict=True)) <= step_deg:
            if abs(now.since(last.time)) < _REPEAT_S:
                return
            goal = last.value
        self._sent = Reading(goal, now)
        await self.go(goal)
