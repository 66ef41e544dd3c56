"""The daemon's own check of the mount's motion, behind that of the driver, which may have none."""

import math
from dataclasses import dataclass

from stationd.devices import Instant, Reading
from stationd.pointing.axis import Axis
from stationd.pointing.geometry import Axes
from stationd.pointing.mount import Mount

_STALL_S = 5.0
_STILL_DEG = 0.005
_AT_REST_S = 2.0
_WRONG_WAY_DEG = 3.0  # beyond the distance that the axis needs to brake


@dataclass
class _Memory:
    """What has been seen of one axis since steering began."""

    angle_deg: float
    still_deg: float
    still_since: Instant
    resting_since: Instant
    command_deg: float | None = None
    wrong_way_deg: float = 0.0
    least_overrun_deg: float = math.inf


class MotionWatch:
    """Finds an axis that stands still, jumps at rest, turns the wrong way, or leaves its travel."""

    def __init__(self, mount: Mount, off_mark_deg: float, play_deg: float) -> None:
        """An axis within `off_mark_deg` of its command need not move. One at rest may move by
        `play_deg` from one reading to the next.
        """
        self._mount, self._off_mark_deg, self._play_deg = mount, off_mark_deg, play_deg
        self._memories: list[_Memory] = []
        self.wrong_motion: str | None = None
        self.past_travel: str | None = None

    def reset(self) -> None:
        """For whenever the mount is halted, or its position is unknown."""
        self._memories, self.wrong_motion, self.past_travel = [], None, None

    def observe(self, position: Reading[Axes], commanded_deg: Axes | None) -> None:
        """With no command, the mount is to stay where it is."""
        now = position.time
        if not self._memories:
            self._memories = [_Memory(angle, angle, now, now) for angle in position.value]
        for index, seen in enumerate(self._memories):
            name, angle_deg = self._mount.geometry.axis_names[index], position.value[index]
            command_deg = commanded_deg[index] if commanded_deg else None
            error_deg = 0.0 if command_deg is None else command_deg - angle_deg
            step_deg, seen.angle_deg = angle_deg - seen.angle_deg, angle_deg
            axis = self._mount.axes[index]
            if self._has_jumped(seen, step_deg, command_deg, now):
                self.wrong_motion = (
                    f"the {name} encoder jumped by {step_deg:+.1f}° at rest; check it, and that "
                    "nobody is at the mount"
                )
            if self._has_stalled(seen, error_deg, now):
                self.wrong_motion = (
                    f"the {name} encoder stays at {angle_deg:.2f}° though told to move; "
                    "check the motor and the encoder"
                )
            if self._goes_the_wrong_way(seen, axis, step_deg, error_deg):
                self.wrong_motion = (
                    f"the {name} axis turns away from its goal; "
                    "check the sense of the motor and the encoder"
                )
            if self._has_left_its_travel(seen, axis):
                self.past_travel = (
                    f"the {name} axis has run past its travel, to {angle_deg:.1f}°; "
                    "check its drive and its encoder"
                )

    def _has_jumped(
        self, seen: _Memory, step_deg: float, command_deg: float | None, now: Instant
    ) -> bool:
        """Correcting such a jump would drive the axis that far from where it is thought to be."""
        was_off_deg = 0.0 if command_deg is None else abs(command_deg - seen.angle_deg + step_deg)
        at_rest = command_deg == seen.command_deg and was_off_deg <= self._play_deg
        has_rested = at_rest and now.since(seen.resting_since) >= _AT_REST_S
        if not at_rest or abs(step_deg) > self._play_deg / 2:
            seen.resting_since = now
        seen.command_deg = command_deg
        return has_rested and abs(step_deg) > self._play_deg

    def _has_stalled(self, seen: _Memory, error_deg: float, now: Instant) -> bool:
        has_moved = abs(seen.angle_deg - seen.still_deg) > _STILL_DEG
        if has_moved or abs(error_deg) <= self._off_mark_deg:
            seen.still_deg, seen.still_since = seen.angle_deg, now
        return now.since(seen.still_since) > _STALL_S

    def _goes_the_wrong_way(
        self, seen: _Memory, axis: Axis, step_deg: float, error_deg: float
    ) -> bool:
        if step_deg * error_deg > 0 or abs(error_deg) <= self._off_mark_deg:
            seen.wrong_way_deg = 0.0
        else:
            seen.wrong_way_deg += abs(step_deg)
        rate = axis.max_rate_deg_s  # at which it may have gone toward another goal a second ago
        return seen.wrong_way_deg > _WRONG_WAY_DEG + rate + rate**2 / axis.acceleration_deg_s2

    def _has_left_its_travel(self, seen: _Memory, axis: Axis) -> bool:
        """An axis that is found beyond its travel may come back from there."""
        overrun_deg = max(axis.low_deg - seen.angle_deg, seen.angle_deg - axis.high_deg, 0)
        seen.least_overrun_deg = min(seen.least_overrun_deg, overrun_deg)
        return overrun_deg > seen.least_overrun_deg + max(2 * self._mount.slack_deg, self._play_deg)
