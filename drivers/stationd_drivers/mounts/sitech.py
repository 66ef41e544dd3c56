"""An alt-azimuth mount on a SiTech Servo II, steered by its axis encoders."""

import asyncio
import math
from collections import deque
from typing import Annotated

import msgspec

from stationd.devices import Aim, Angles, DeviceSetup, Instant, Reading
from stationd_drivers.mounts import sitech_codec as codec
from stationd_drivers.mounts.checked_mount import AXES, CheckedMount, clip
from stationd_drivers.mounts.motion_check import AxisCheck, Demand, Finding, SlipCheck, Tolerances
from stationd_drivers.wire.link import LinkError

Positive = Annotated[float, msgspec.Meta(gt=0)]

_FORCE_ONE_VERSION = 112
_ANSWER_S = 0.3
_SETTLE_S = 0.25  # the time in which a small pointing error is taken out
_GOAL_AHEAD_S = 0.6
_RESTING_PERIOD_S = 0.25
_ARRIVED_DEG = 0.002
_ENCODER_LAG_S = 0.05  # a real one is read every 39 ms
_POLL_EVERY_DEG = 0.6  # of motion, as far as the line allows
_UNDERSHOOT = 0.995
_SAME_PLACE_DEG = 2.0
_MID_ELEVATION_DEG = 70.0  # every kind of mount keeps its inner axis within half a turn of this


class AxisOptions(msgspec.Struct, forbid_unknown_fields=True):
    """The settings of one SiTech axis."""

    max_rate_deg_s: Positive = 2.0
    acceleration_deg_s2: Positive = 1.0  # as the controller is set
    zero_deg: float = 0.0  # the angle at which the encoder counts zero
    reversed: bool = False  # the encoder's count falls as the angle rises
    motor_counts: Annotated[int, msgspec.Meta(gt=0)] | None = None  # some report a wrong number
    opposed: bool = False  # the motor's count falls as the encoder's rises
    starts_near_deg: Annotated[float, msgspec.Meta(ge=-720, le=720)] | None = None
    slack_deg: Annotated[float, msgspec.Meta(gt=0, le=30)] = 1.0  # between motor and encoder
    respond_s: Annotated[float, msgspec.Meta(ge=0.2, le=60)] = 2.0


class Options(msgspec.Struct, forbid_unknown_fields=True):
    """The `options` table of a SiTech mount."""

    az: AxisOptions = msgspec.field(default_factory=AxisOptions)
    el: AxisOptions = msgspec.field(default_factory=AxisOptions)


class _Axis:
    """One axis's counts and angle. It outlasts a session, so that it remembers its turn."""

    def __init__(self, options: AxisOptions, usually_near_deg: float | None) -> None:
        self.options, self.slip = options, SlipCheck(options.slack_deg)
        given_deg = options.starts_near_deg
        self._starts_near_deg = usually_near_deg if given_deg is None else given_deg
        self.motor_per_deg = self.encoder_per_deg = 1.0
        self.motor, self.angle_deg, self.rate_deg_s = 0, 0.0, 0.0
        self._ever_read = self._read_in_session = False

    def begin(self, motor_counts: int, encoder_counts: int) -> None:
        """For each session, with the counts in a turn."""
        sign = -1 if self.options.reversed else 1
        self.encoder_per_deg = sign * encoder_counts / 360
        self.motor_per_deg = (-sign if self.options.opposed else sign) * motor_counts / 360
        self._read_in_session, self.rate_deg_s = False, 0.0
        self.slip.forget()

    def read(
        self, motor: int, encoder: int, motor_at_change: int, elapsed_s: float, steered: bool
    ) -> Finding | None:
        moved_deg, was_deg = (motor - self.motor) / self.motor_per_deg, self.angle_deg
        if elapsed_s > 0:  # the motor's count is the finer one
            self.rate_deg_s = moved_deg / elapsed_s
        angle_deg = self.options.zero_deg + encoder / self.encoder_per_deg
        # The encoder's count is a little old. More than that is backlash, or a dead encoder; less
        # than one count is only its rounding.
        since_deg = (motor - motor_at_change) / self.motor_per_deg
        if 1 / abs(self.encoder_per_deg) < abs(since_deg) <= _ENCODER_LAG_S * abs(self.rate_deg_s):
            angle_deg += since_deg
        carried_on = self._read_in_session
        near_deg = was_deg + moved_deg if carried_on else self._first_turn(angle_deg, motor)
        self.angle_deg = angle_deg + 360 * round((near_deg - angle_deg) / 360)
        self.motor, self._ever_read, self._read_in_session = motor, True, True
        if carried_on and (steered or abs(moved_deg) > _ARRIVED_DEG):
            return self.slip.see(moved_deg, self.angle_deg - was_deg)
        self.slip.forget()  # with its clutch loose, it may be pushed by hand
        return None

    def _first_turn(self, angle_deg: float, motor: int) -> float:
        """An angle in the right turn, for an encoder that may count only within one."""
        estimates_deg = []
        if self._ever_read:  # the second is for a controller that has restarted its motor's count
            moved_deg = (motor - self.motor) / self.motor_per_deg
            estimates_deg += [self.angle_deg + moved_deg, self.angle_deg]
        if 0 <= (angle_deg - self.options.zero_deg) * math.copysign(1, self.encoder_per_deg) <= 360:
            estimates_deg.append(self.options.zero_deg + motor / self.motor_per_deg)
        for estimate_deg in estimates_deg:
            if abs(math.remainder(estimate_deg - angle_deg, 360)) < _SAME_PLACE_DEG:
                return estimate_deg
        return angle_deg if self._starts_near_deg is None else self._starts_near_deg

    def command(self, goal_deg: float, speed_deg_s: float) -> tuple[int, int]:
        # Counting from the encoder's angle takes out the errors of the gears.
        # Those still to come could carry it past its goal, so it aims a little short.
        goal = self.motor + round((goal_deg - self.angle_deg) * _UNDERSHOOT * self.motor_per_deg)
        speed_deg_s = min(abs(speed_deg_s), self.options.max_rate_deg_s)
        return goal, codec.speed_value(speed_deg_s * self.motor_per_deg)

    def chase(
        self, wanted_deg: float, rate_deg_s: float, age_s: float, travel_deg: tuple[float, float]
    ) -> tuple[int, int]:
        """For an axis that should be at `wanted_deg` by now, `age_s` after it was read."""
        error_deg = wanted_deg - self.angle_deg - self.rate_deg_s * age_s
        acceleration = self.options.acceleration_deg_s2
        closing = min(abs(error_deg) / _SETTLE_S, math.sqrt(acceleration * abs(error_deg)))
        speed_deg_s = rate_deg_s + math.copysign(closing, error_deg)
        if speed_deg_s * rate_deg_s > 0:
            # Far enough that the controller does not brake, near enough to stop if the host dies.
            rate_deg_s = math.copysign(
                min(abs(rate_deg_s), self.options.max_rate_deg_s), rate_deg_s
            )
            wanted_deg += rate_deg_s * (_GOAL_AHEAD_S + abs(rate_deg_s) / acceleration / 2)
        return self.command(clip(wanted_deg, travel_deg), speed_deg_s)


class SitechMount(CheckedMount):
    """A mount on a SiTech Servo II. The driver closes the loop on the axis encoders."""

    command_hz, resolution_deg = 12.0, 0.0
    reach_deg = (-math.inf, math.inf), (-math.inf, math.inf)

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 19_200)
        self._options = setup.read_options(Options)
        az, el = self._options.az, self._options.el
        self.max_rates_deg_s = az.max_rate_deg_s, el.max_rate_deg_s
        self.accelerations_deg_s2 = az.acceleration_deg_s2, el.acceleration_deg_s2
        self._axes = _Axis(az, None), _Axis(el, _MID_ELEVATION_DEG)
        self._checks = _check_for(az), _check_for(el)

    def clear_fault(self) -> None:
        if self.motion_fault:
            for axis in self._axes:
                axis.slip.forget()
        super().clear_fault()

    async def session(self) -> None:
        try:
            await self._steer(await self._identify())
        finally:
            self.position = self._wanted = None

    async def _identify(self) -> str:
        async def number(command: bytes) -> int:
            return await self.link.insist(command + b"\r", codec.find_number, _ANSWER_S)

        async def begin(axis: _Axis, motor: bytes, encoder: bytes) -> None:
            counts = axis.options.motor_counts or await number(motor), await number(encoder)
            if min(counts) <= 0:
                raise LinkError(
                    "the controller has no counts a turn for a motor or an encoder; "
                    "set them with SiTech's configuration program"
                )
            axis.begin(*counts)

        # If the mode was already off, the return ends the line that the checksum byte began.
        await self.link.ask(codec.CHECKSUM_MODE_OFF + b"\r", lambda _: None, 0.1)
        if self._halted:
            await self._stop()
        version = await number(b"XV")
        if version >= _FORCE_ONE_VERSION:
            raise LinkError(
                "this is a Force One controller, whose speeds are in other units; "
                "this driver supports only the Servo II"
            )
        await begin(self._axes[1], b"XXU", b"XXT")
        await begin(self._axes[0], b"XXV", b"XXZ")
        return f"SiTech Servo II, firmware {version / 10}"

    async def _stop(self) -> None:
        """The emergency stop is hard on the gears, so it is kept for a fault."""
        await self.link.tell(codec.EMERGENCY_STOP if self.motion_fault else codec.STOP, 0.005)

    async def _steer(self, name: str) -> None:
        link, loop, (az, el) = self.link, asyncio.get_running_loop(), self._axes
        clock, misses, last_time = _ControllerClock(), 0, None
        self._begin_session()
        while True:
            began_s = loop.time()
            if isinstance(self._wanted, Aim) and self._has_expired(self._wanted):
                self._wanted = None
                self._release()
                self._order_stop()
            if self._stops_due:
                await self._stop()
            status = await link.ask(self._command(), codec.find_status, _ANSWER_S)
            if status is None:
                misses, self.position = misses + 1, None
                if misses == 3:
                    raise link.silence()
                continue
            if status.manual:
                if self._wanted:  # the other axis would go on alone
                    self._fail("az" if status.az_manual else "el", Finding.SERVO_OFF)
                    await self._stop()
                raise LinkError("a servo is off (manual mode); has an axis stalled?")
            time = clock.time(status.clock_ms, link.now().plus(-link.wire_s(codec.STATUS_BYTES)))
            elapsed_s, last_time = time.since(last_time) if last_time else 0, time
            steered = self._wanted is not None or self._halted
            for axis_name, axis, at in zip(AXES, self._axes, (1, 0), strict=True):
                counts = status.motors[at], status.encoders[at], status.motors_at_change[at]
                self._fail(axis_name, axis.read(*counts, elapsed_s, steered))
            misses, self.position = 0, Reading(Angles(az.angle_deg, el.angle_deg), time)
            self._check_motion(self.position.value, began_s)
            link.answered(name)
            await self._rest_until(began_s + self._period_s())

    def _period_s(self) -> float:
        period_s = 1 / self.command_hz if self._wanted else _RESTING_PERIOD_S
        fastest_deg_s = max(abs(axis.rate_deg_s) for axis in self._axes)
        return min(period_s, _POLL_EVERY_DEG / fastest_deg_s) if fastest_deg_s else period_s

    def _command(self) -> bytes:
        wanted, (az, el) = self._wanted, self._axes
        if wanted is None or self.position is None:  # never move from an unknown place
            return codec.ASK_STATUS
        if isinstance(wanted, Angles):
            for check, goal_deg in zip(self._checks, wanted, strict=True):
                check.tell(Demand(goal_deg, servo=True), asyncio.get_running_loop().time())
            at_rest = max(abs(az.rate_deg_s), abs(el.rate_deg_s)) < _POLL_EVERY_DEG
            if at_rest and math.dist(wanted, self.position.value) < _ARRIVED_DEG:
                self._wanted = None
                self._release()
            moves = el.command(wanted.el_deg, math.inf), az.command(wanted.az_deg, math.inf)
            return codec.encode_move(*moves[0], *moves[1])
        self._expect(wanted)
        arrival = self.link.now().plus(self.link.wire_s(25))
        ahead_s, age_s = arrival.since(wanted.time), arrival.since(self.position.time)
        el_deg = wanted.el_deg + wanted.el_rate_deg_s * ahead_s
        az_deg = wanted.az_deg + wanted.az_rate_deg_s * ahead_s
        return codec.encode_move(
            *el.chase(el_deg, wanted.el_rate_deg_s, age_s, wanted.el_travel_deg),
            *az.chase(az_deg, wanted.az_rate_deg_s, age_s, wanted.az_travel_deg),
        )


def _check_for(options: AxisOptions) -> AxisCheck:
    """The slip check finds a dead encoder at speed sooner, so this one never pauses the axis."""
    return AxisCheck(
        Tolerances(
            respond_s=options.respond_s,
            slack_deg=options.slack_deg,
            step_deg=0.01,
            fastest_deg_s=2 * options.max_rate_deg_s + 30,
            braking_deg_s2=options.acceleration_deg_s2 / 2,
            creep_deg=math.inf,
        )
    )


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
