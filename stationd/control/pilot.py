"""Every move passes through here, to be led round the Sun and over the hardware limit."""

import math

from stationd.control.mounting import sun_direction
from stationd.devices import Instant
from stationd.earth.site import Site
from stationd.pointing.directions import Direction
from stationd.pointing.geometry import Axes
from stationd.pointing.mount import Mount
from stationd.pointing.slew import is_direct, plan_slew, way_out

_LOOK_AGAIN_S = 5.0  # the Sun moves 0.02° meanwhile
_LOOK_AT_MOST_EVERY_S = 0.2
_JUMP_DEG = 2.0


class Pilot:
    def __init__(self, mount: Mount, site: Site) -> None:
        self._mount, self._site = mount, site
        self._arrived_deg = 0.7 * mount.slack_deg
        self._sun: tuple[Instant, Direction] | None = None
        self._stops: list[Axes] = []
        self._cleared: tuple[Instant, Axes] | None = None  # the goal that the stops lead to
        self._last: tuple[Instant, Axes] | None = None
        self._leg_deg: Axes | None = None
        self._refuge: tuple[Axes, Axes] | None = None
        self.blocked = False

    def sun(self, now: Instant) -> Direction | None:
        if not self._mount.sun_avoidance_deg:
            return None
        if self._sun is None or abs(now.since(self._sun[0])) > _LOOK_AGAIN_S:
            self._sun = now, sun_direction(self._site, now)
        return self._sun[1]

    def resting_place(self, wanted_deg: Axes, now: Instant) -> Axes:
        """That place or, while the Sun is too near it, the nearest that is clear."""
        mount, sun = self._mount, self.sun(now)
        if sun is None or mount.sun_clearance_deg(mount.geometry.direction(wanted_deg), sun) >= 0:
            self._refuge = None
            return wanted_deg
        refuge = self._refuge
        if not (refuge and math.dist(refuge[0], wanted_deg) < 1 and mount.allows(refuge[1], sun)):
            self._refuge = refuge = wanted_deg, way_out(mount, wanted_deg, sun) or wanted_deg
        return refuge[1]

    def next_stop(
        self, here_deg: Axes, rates_deg_s: Axes, goal_deg: Axes, now: Instant
    ) -> Axes | None:
        """Where to go and stand first, or None if the way to the goal is open."""
        sun, last, self._last = self.sun(now), self._last, (now, goal_deg)
        if not self._mount.minds(sun):
            self._stops, self._cleared, self.blocked = [], None, False
            return None
        if last is None or self._has_jumped(last, goal_deg, now):
            self._cleared, self._stops = None, self._braking(here_deg, rates_deg_s)
        while self._stops and _apart_deg(here_deg, self._stops[0]) <= self._arrived_deg:
            if self.blocked and self._cleared and not self._is_due(goal_deg, now):
                break
            # The plan goes on from the stop itself, not from wherever the mount is about it.
            here_deg = self._stops.pop(0)
            if self._cleared and _apart_deg(self._cleared[1], goal_deg) > _JUMP_DEG:
                self._cleared, self._stops = None, []
        if not self._stops and self._is_due(goal_deg, now):
            self._plan(here_deg, goal_deg, now, sun)
        self._leg_deg = self._stops[0] if self._stops else goal_deg
        return self._stops[0] if self._stops else None

    def forget(self) -> None:
        """For when the mount is left to itself: it may be anywhere when it is next steered."""
        self._stops, self._cleared, self._last, self.blocked = [], None, None, False

    def _has_jumped(self, last: tuple[Instant, Axes], goal_deg: Axes, now: Instant) -> bool:
        since_s = min(abs(now.since(last[0])), 1)
        moves = zip(self._mount.axes, last[1], goal_deg, strict=True)
        return any(abs(b - a) > _JUMP_DEG + axis.max_rate_deg_s * since_s for axis, a, b in moves)

    def _braking(self, here_deg: Axes, rates_deg_s: Axes) -> list[Axes]:
        """A mount at speed would swing wide of any new way, so it first stops on the old one."""
        stop_deg = []
        moves = zip(self._mount.axes, here_deg, rates_deg_s, self._leg_deg or here_deg, strict=True)
        for axis, angle_deg, rate, end_deg in moves:
            on_deg = angle_deg + rate * abs(rate) / 2 / axis.acceleration_deg_s2
            stop_deg.append(sorted((angle_deg, on_deg, end_deg))[1])
        return [self._mount.held(stop_deg)]

    def _is_due(self, goal_deg: Axes, now: Instant) -> bool:
        if self._cleared is None:
            return True
        since_s = abs(now.since(self._cleared[0]))
        moved = _apart_deg(self._cleared[1], goal_deg) > self._arrived_deg / 2
        return since_s > (_LOOK_AT_MOST_EVERY_S if moved and not self.blocked else _LOOK_AGAIN_S)

    def _plan(self, here_deg: Axes, goal_deg: Axes, now: Instant, sun: Direction | None) -> None:
        mount, self._cleared = self._mount, (now, goal_deg)
        near = _apart_deg(here_deg, goal_deg) <= 2 * mount.slack_deg
        if mount.allows(goal_deg, sun) if near else is_direct(mount, here_deg, goal_deg, sun):
            self.blocked = False
            return
        waypoints = plan_slew(mount, here_deg, goal_deg, sun)
        self.blocked = waypoints is None
        if waypoints is None:
            self._stops = [mount.held(self.resting_place(here_deg, now))]
        else:
            self._stops = [mount.held(each) for each in waypoints[:-1]]


def _apart_deg(a_deg: Axes, b_deg: Axes) -> float:
    return max(abs(a - b) for a, b in zip(a_deg, b_deg, strict=True))
