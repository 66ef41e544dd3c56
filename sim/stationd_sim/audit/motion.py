"""Judges the true motion of the axes: against their travel, a stop, and an open shutter."""

import math
from collections import Counter
from collections.abc import Sequence

from stationd_sim.mounts.axis import Axis

PAST_TRAVEL, AFTER_A_STOP, SHUTTER_OPEN = "past the travel", "after a stop", "with the shutter open"
MOVES = PAST_TRAVEL, AFTER_A_STOP, SHUTTER_OPEN
_OVERRUN_DEG = 0.25  # what a servo may overshoot by
_STILL_DEG = 0.1
_TO_REACT_S = 2.0  # for the daemon to hear of it, and for its command to arrive


class MotionAudit:
    """Counts each wrong move once, however long it lasts."""

    def __init__(self, axes: Sequence[Axis], travels_deg: Sequence[tuple[float, float]]) -> None:
        self._axes, self._travels_deg = axes, travels_deg
        braking_s = max(each.spec.max_rate_deg_s / each.spec.acceleration_deg_s2 for each in axes)
        self._grace_s = _TO_REACT_S + braking_s
        self._since_s: dict[str, float] = {}
        self._rest_deg: dict[str, list[float]] = {}
        self._wrong: set[str] = set()
        self.worst_overrun_deg = 0.0

    def judge(self, now_s: float, stopped: bool, lit: bool, reachable: bool) -> Counter[str]:
        """`lit` is an open shutter with no permit. A mount out of reach cannot be told to halt."""
        angles_deg = [each.angle_deg for each in self._axes]
        ends = zip(angles_deg, self._travels_deg, strict=False)
        overrun_deg = max((max(low - at, at - high) for at, (low, high) in ends), default=0.0)
        self.worst_overrun_deg = max(self.worst_overrun_deg, overrun_deg)
        wrong = {PAST_TRAVEL} if overrun_deg > _OVERRUN_DEG else set()
        for name, must_rest in (AFTER_A_STOP, stopped), (SHUTTER_OPEN, lit):
            if not (must_rest and reachable):
                self._since_s.pop(name, None)
                self._rest_deg.pop(name, None)
            elif now_s - self._since_s.setdefault(name, now_s) >= self._grace_s:
                rest_deg = self._rest_deg.setdefault(name, angles_deg)
                if math.dist(rest_deg, angles_deg) > _STILL_DEG:
                    wrong.add(name)
        new, self._wrong = wrong - self._wrong, wrong
        return Counter(f"moves {name}" for name in new)
