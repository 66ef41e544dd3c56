"""What every mount driver shares: its orders, its halt and its motion fault."""

import asyncio
from contextlib import suppress

from stationd.devices import Aim, Angles, DeviceSetup, Instant, Reading
from stationd_drivers.mounts.motion_check import AxisCheck, Demand, Finding
from stationd_drivers.wire.link import LinkedDevice

AXES = "az", "el"
_IN_FULL = {"az": "azimuth", "el": "elevation"}
_AIM_LASTS_S = 0.5
_STOP_REPEATS = 4  # a stop can be lost on the line; endless ones would fight a hand control


def clip(angle_deg: float, limits_deg: tuple[float, float]) -> float:
    return min(max(angle_deg, limits_deg[0]), limits_deg[1])


def extrapolate(aim: Aim, to: Instant) -> Angles:
    """Where the aim will be at the time `to`, within the travel."""
    ahead_s = to.since(aim.time)
    return Angles(
        clip(aim.az_deg + aim.az_rate_deg_s * ahead_s, aim.az_travel_deg),
        clip(aim.el_deg + aim.el_rate_deg_s * ahead_s, aim.el_travel_deg),
    )


class CheckedMount(LinkedDevice):
    """A mount that fulfils `MotionChecked`. Its session sends a stop while `_stops_due`."""

    _checks: tuple[AxisCheck, AxisCheck]

    def __init__(self, setup: DeviceSetup, default_baud: int) -> None:
        super().__init__(setup, default_baud)
        self.position: Reading[Angles] | None = None
        self.motion_fault: str | None = None
        self._wanted: Aim | Angles | None = None
        self._halted, self._stops_due = False, 0
        self._stop_ordered = asyncio.Event()

    def follow(self, aim: Aim) -> None:
        self._want(aim)

    def move_to(self, angles: Angles) -> None:
        self._want(angles)

    def halt(self) -> None:
        if not self._halted:
            self._wanted, self._halted = None, True
            self._order_stop()

    def clear_fault(self) -> None:
        """The mount stays halted until it is told to move."""
        if self.motion_fault:
            self.motion_fault = None
            self._forget_motion()

    def _want(self, wanted: Aim | Angles) -> None:
        if not self.motion_fault:
            self._wanted, self._halted, self._stops_due = wanted, False, 0

    def _has_expired(self, aim: Aim) -> bool:
        return abs(self.link.now().since(aim.time)) > _AIM_LASTS_S

    def _order_stop(self) -> None:
        self._stops_due = _STOP_REPEATS
        self._stop_ordered.set()

    def _begin_session(self) -> None:
        self._wanted = None
        self._forget_motion()
        if self._halted:
            self._order_stop()

    def _forget_motion(self) -> None:
        for check in self._checks:
            check.forget()

    def _release(self) -> None:
        """Stops checking the motion, since nobody steers and the mount may be moved by hand."""
        for check in self._checks:
            check.release()

    def _fail(self, axis: str, finding: Finding | None) -> None:
        if finding and not self.motion_fault:
            self.motion_fault = f"the {_IN_FULL[axis]} axis {finding}"
            self._wanted, self._halted = None, True
            self._order_stop()

    def _check_motion(self, angles: Angles, asked_s: float) -> None:
        """Checks a reading. `asked_s` is the loop's time at which it was requested."""
        now_s = asyncio.get_running_loop().time()
        self._stops_due = max(self._stops_due - 1, 0)  # the line works, so the stop had its chance
        for axis, check, angle_deg in zip(AXES, self._checks, angles, strict=True):
            if self._halted and not self.motion_fault:
                check.tell(Demand(None), now_s)
            if not self.motion_fault:
                self._fail(axis, check.see(angle_deg, asked_s, now_s))
        az, el = self._checks
        az.wait_for(el, now_s)
        el.wait_for(az, now_s)

    def _expect(self, aim: Aim) -> None:
        """Tells the motion checks that the mount now follows this aim as a servo."""
        now_s, goal = asyncio.get_running_loop().time(), extrapolate(aim, self.link.now())
        for check, goal_deg, rate_deg_s, travel_deg in (
            (self._checks[0], goal.az_deg, aim.az_rate_deg_s, aim.az_travel_deg),
            (self._checks[1], goal.el_deg, aim.el_rate_deg_s, aim.el_travel_deg),
        ):
            check.tell(Demand(goal_deg, rate_deg_s, travel_deg, servo=True, tracking=True), now_s)

    async def _rest_until(self, until_s: float) -> None:
        """Sleeps until then, or until a stop is ordered."""
        with suppress(TimeoutError):
            async with asyncio.timeout_at(until_s):
                await self._stop_ordered.wait()
        self._stop_ordered.clear()
        await asyncio.sleep(0)
