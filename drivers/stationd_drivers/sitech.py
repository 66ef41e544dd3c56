"""An alt-azimuth mount on a SiTech Servo II, steered by its axis encoders."""

import asyncio
import math
from collections import deque
from dataclasses import dataclass
from typing import Annotated

import msgspec

from stationd.devices import Aim, Angles, DeviceSetup, Instant, Reading
from stationd_drivers import sitech_codec as codec
from stationd_drivers.link import LinkedDevice, LinkError

Positive = Annotated[float, msgspec.Meta(gt=0)]

_FORCE_ONE_VERSION = 112
_ANSWER_S = 0.3
_SETTLE_S = 0.25  # the time in which a small pointing error is taken out
_GOAL_AHEAD_S = 0.6
_AIM_LASTS_S = 0.5
_RESTING_PERIOD_S = 0.25
_ARRIVED_DEG, _SLEW_DEG = 0.002, 2.0


class AxisOptions(msgspec.Struct, forbid_unknown_fields=True):
    max_rate_deg_s: Positive = 2.0
    acceleration_deg_s2: Positive = 1.0  # as the controller is set
    zero_deg: float = 0.0  # the angle at which the encoder counts zero
    reversed: bool = False  # the counts fall as the angle rises
    motor_counts: Annotated[int, msgspec.Meta(gt=0)] | None = None  # some report a wrong number


class Options(msgspec.Struct, forbid_unknown_fields=True):
    az: AxisOptions = msgspec.field(default_factory=AxisOptions)
    el: AxisOptions = msgspec.field(default_factory=AxisOptions)


@dataclass
class _Axis:
    options: AxisOptions
    motor_per_deg: float
    encoder_per_deg: float
    motor: int = 0
    angle_deg: float = 0.0
    rate_deg_s: float = 0.0

    def read(self, motor: int, encoder: int, elapsed_s: float) -> None:
        if 0 < elapsed_s < 1:  # the motor's count is the finer one
            self.rate_deg_s = (motor - self.motor) / self.motor_per_deg / elapsed_s
        self.motor = motor
        self.angle_deg = self.options.zero_deg + encoder / self.encoder_per_deg

    def command(self, goal_deg: float, speed_deg_s: float) -> tuple[int, int]:
        # Counting from the encoder's angle takes out the errors of the gears.
        goal = self.motor + round((goal_deg - self.angle_deg) * self.motor_per_deg)
        speed_deg_s = min(abs(speed_deg_s), self.options.max_rate_deg_s)
        return goal, codec.speed_value(speed_deg_s * self.motor_per_deg)

    def stop_deg(self, travel_deg: tuple[float, float]) -> float:
        """Where it can come to rest, if told at the next poll."""
        braking_s = _RESTING_PERIOD_S + abs(self.rate_deg_s) / self.options.acceleration_deg_s2 / 2
        return min(max(self.angle_deg + self.rate_deg_s * braking_s, travel_deg[0]), travel_deg[1])

    def chase(
        self, wanted_deg: float, rate_deg_s: float, age_s: float, travel_deg: tuple[float, float]
    ) -> tuple[int, int]:
        """For an axis that should be at `wanted_deg` by now, `age_s` after it was read."""
        error_deg = wanted_deg - self.angle_deg - self.rate_deg_s * age_s
        acceleration = self.options.acceleration_deg_s2
        closing = min(abs(error_deg) / _SETTLE_S, math.sqrt(acceleration * abs(error_deg)))
        speed_deg_s = rate_deg_s + math.copysign(closing, error_deg)
        if speed_deg_s * rate_deg_s > 0:
            # Far enough ahead that the controller does not brake, near enough to stop if we die.
            rate_deg_s = math.copysign(
                min(abs(rate_deg_s), self.options.max_rate_deg_s), rate_deg_s
            )
            wanted_deg += rate_deg_s * (_GOAL_AHEAD_S + abs(rate_deg_s) / acceleration / 2)
        return self.command(min(max(wanted_deg, travel_deg[0]), travel_deg[1]), speed_deg_s)


class SitechMount(LinkedDevice):
    command_hz, resolution_deg = 12.0, 0.0
    reach_deg = (-math.inf, math.inf), (-math.inf, math.inf)

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 19_200)
        self._options = setup.read_options(Options)
        az, el = self._options.az, self._options.el
        self.max_rates_deg_s = az.max_rate_deg_s, el.max_rate_deg_s
        self.accelerations_deg_s2 = az.acceleration_deg_s2, el.acceleration_deg_s2
        self._wanted: Aim | Angles | None = None
        self.position: Reading[Angles] | None = None

    def follow(self, aim: Aim) -> None:
        self._wanted = aim

    def move_to(self, angles: Angles) -> None:
        self._wanted = angles

    async def session(self) -> None:
        try:
            await self._steer(*await self._greet())
        finally:
            self.position = self._wanted = None

    async def _greet(self) -> tuple[_Axis, _Axis, str]:
        async def number(command: bytes) -> int:
            return await self.link.insist(command + b"\r", codec.find_number, _ANSWER_S)

        async def axis(options: AxisOptions, motor: bytes, encoder: bytes) -> _Axis:
            counts = options.motor_counts or await number(motor), await number(encoder)
            if min(counts) <= 0:
                raise LinkError("the controller has no counts a turn for a motor or an encoder")
            sign = -1 if options.reversed else 1
            return _Axis(options, sign * counts[0] / 360, sign * counts[1] / 360)

        # If the mode was already off, the return ends the line that the checksum byte began.
        await self.link.ask(codec.CHECKSUM_MODE_OFF + b"\r", lambda _: None, 0.1)
        version = await number(b"XV")
        if version >= _FORCE_ONE_VERSION:
            raise LinkError("this is a Force One controller, whose speeds are in other units")
        el = await axis(self._options.el, b"XXU", b"XXT")
        az = await axis(self._options.az, b"XXV", b"XXZ")
        return az, el, f"SiTech Servo II, firmware {version / 10}"

    async def _steer(self, az: _Axis, el: _Axis, name: str) -> None:
        link, loop = self.link, asyncio.get_running_loop()
        clock, misses, self._wanted = _ControllerClock(), 0, None
        while True:
            began_s = loop.time()
            command, period_s = self._command(az, el)
            status = await link.ask(command, codec.find_status, _ANSWER_S)
            if status is None:
                misses, self.position = misses + 1, None
                if misses == 3:
                    raise link.silence()
                continue
            if status.manual:
                raise LinkError("a servo is off (manual mode); has an axis stalled?")
            time = clock.time(status.clock_ms, link.now().plus(-link.wire_s(codec.STATUS_BYTES)))
            elapsed_s = time.since(self.position.time) if self.position else 0
            el.read(status.motors[0], status.encoders[0], elapsed_s)
            az.read(status.motors[1], status.encoders[1], elapsed_s)
            misses, self.position = 0, Reading(Angles(az.angle_deg, el.angle_deg), time)
            link.answered(name)
            await asyncio.sleep(began_s + period_s - loop.time())

    def _command(self, az: _Axis, el: _Axis) -> tuple[bytes, float]:
        wanted, busy_s = self._wanted, 1 / self.command_hz
        if wanted is None or self.position is None:  # never move from an unknown place
            return codec.ASK_STATUS, busy_s if wanted else _RESTING_PERIOD_S
        if isinstance(wanted, Angles):
            if math.dist(wanted, self.position.value) < _ARRIVED_DEG:
                self._wanted = None
            moves = el.command(wanted.el_deg, math.inf), az.command(wanted.az_deg, math.inf)
            return codec.encode_move(*moves[0], *moves[1]), _RESTING_PERIOD_S
        arrival = self.link.now().plus(self.link.wire_s(25))
        ahead_s, age_s = arrival.since(wanted.time), arrival.since(self.position.time)
        if abs(ahead_s) > _AIM_LASTS_S:
            if math.dist(wanted[1:3], self.position.value) > _SLEW_DEG:  # its goal is far off
                self._wanted = Angles(
                    az.stop_deg(wanted.az_travel_deg), el.stop_deg(wanted.el_travel_deg)
                )
            return codec.ASK_STATUS, _RESTING_PERIOD_S
        el_deg = wanted.el_deg + wanted.el_rate_deg_s * ahead_s
        az_deg = wanted.az_deg + wanted.az_rate_deg_s * ahead_s
        return codec.encode_move(
            *el.chase(el_deg, wanted.el_rate_deg_s, age_s, wanted.el_travel_deg),
            *az.chase(az_deg, wanted.az_rate_deg_s, age_s, wanted.az_travel_deg),
        ), busy_s


class _ControllerClock:
    """Dates a status by the controller's own clock. Answers can be late, but never early."""

    def __init__(self) -> None:
        self._origins_ps: deque[int] = deque(maxlen=24)
        self._last_ms = 0

    def time(self, clock_ms: int, latest: Instant) -> Instant:
        count_ps = clock_ms * 10**9
        stepped = self._origins_ps and latest.ps - count_ps - self._origins_ps[-1] > 10**12
        if clock_ms < self._last_ms or stepped:
            self._origins_ps.clear()
        self._last_ms = clock_ms
        self._origins_ps.append(latest.ps - count_ps)
        # The count is cut down to whole milliseconds, so on average it is half of one behind.
        return Instant(min(self._origins_ps) + count_ps + 5 * 10**8)
