"""The daemon's own check of the mount's motion, behind that of the driver, which may have none."""

import math
from dataclasses import dataclass

from stationd.devices import Instant, Reading
from stationd.pointing.geometry import Axes
from stationd.pointing.mount import Mount

_STALL_S = 5.0
_STILL_DEG = 0.005
_WRONG_WAY_DEG = 3.0  # beyond the distance that the axis needs to brake


@dataclass
class _Memory:
    """What has been seen of one axis since steering began."""

    angle_deg: float
    still_deg: float
    still_since: Instant
    wrong_way_deg: float = 0.0
    least_overrun_deg: float = math.inf


class MotionWatch:
    """Finds an axis that stands still, turns the wrong way, or leaves its travel."""

    def __init__(self, mount: Mount, off_mark_deg: float) -> None:
        """An axis within `off_mark_deg` of its command need not move."""
        self._mount, self._off_mark_deg = mount, off_mark_deg
        self._memories: list[_Memory] = []
        self.wrong_motion: str | None = None
        self.past_travel: str | None = None

    def reset(self) -> None:
        """For whenever the mount is not being steered."""
        self._memories, self.wrong_motion, self.past_travel = [], None, None

    def observe(self, position: Reading[Axes], commanded_deg: Axes) -> None:
        if not self._memories:
            self._memories = [_Memory(angle, angle, position.time) for angle in position.value]
        mount = self._mount
        for index, (axis, seen) in enumerate(zip(mount.axes, self._memories, strict=True)):
            name, angle_deg = mount.geometry.axis_names[index], position.value[index]
            error_deg, step_deg = commanded_deg[index] - angle_deg, angle_deg - seen.angle_deg
            seen.angle_deg = angle_deg
            if abs(error_deg) <= self._off_mark_deg or abs(angle_deg - seen.still_deg) > _STILL_DEG:
                seen.still_deg, seen.still_since = angle_deg, position.time
            elif position.time.since(seen.still_since) > _STALL_S:
                self.wrong_motion = (
                    f"the {name} encoder stays at {angle_deg:.2f}° though told to move; "
                    "check the motor and the encoder"
                )
            if step_deg * error_deg > 0 or abs(error_deg) <= self._off_mark_deg:
                seen.wrong_way_deg = 0.0
            elif step_deg:
                seen.wrong_way_deg += abs(step_deg)
                # It may have been at full speed, toward another goal, a second ago.
                rate = axis.max_rate_deg_s
                if seen.wrong_way_deg > _WRONG_WAY_DEG + rate + rate**2 / axis.acceleration_deg_s2:
                    self.wrong_motion = (
                        f"the {name} axis turns away from its goal; "
                        "check the sense of the motor and the encoder"
                    )
            # An axis that is found beyond its travel may come back from there.
            overrun_deg = max(axis.low_deg - angle_deg, angle_deg - axis.high_deg, 0)
            seen.least_overrun_deg = min(seen.least_overrun_deg, overrun_deg)
            if overrun_deg > seen.least_overrun_deg + max(2 * mount.slack_deg, self._off_mark_deg):
                self.past_travel = (
                    f"the {name} axis has run past its travel, to {angle_deg:.1f}°; "
                    "check its drive and its encoder"
                )
