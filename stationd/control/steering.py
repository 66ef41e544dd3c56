"""Leads the mount along a pass, and checks by its encoders that it follows."""

import math
from typing import Protocol

from stationd.bus.messages import Pointing
from stationd.control.config import PointingSection
from stationd.devices import Aim, Angles, Instant, Mount, Reading
from stationd.devices.values import fresh
from stationd.earth.atmosphere import Atmosphere
from stationd.earth.site import separation_deg
from stationd.pointing.route import axis_azimuth_deg, starting_azimuth_deg
from stationd.pointing.track import Track

READING_LASTS_S = 0.5
_POLLS_A_READING_LASTS = 3  # on a slow line
_STALL_S = 5.0
_STALL_DEG = 0.005


class Course(Protocol):
    """Where the beam should point."""

    def at(self, when: Instant) -> tuple[float, float, float, float]:
        """Azimuth on the sky, apparent elevation, and their rates."""

    def first_azimuth_deg(
        self, now: Instant, travel_deg: tuple[float, float], here_deg: float
    ) -> float:
        """The axis angle to start from."""


class GroundCourse:
    def __init__(self, angles: Angles) -> None:
        self._angles = angles

    def at(self, when: Instant) -> tuple[float, float, float, float]:
        return *self._angles, 0.0, 0.0

    def first_azimuth_deg(
        self, now: Instant, travel_deg: tuple[float, float], here_deg: float
    ) -> float:
        return here_deg


class PassCourse:
    """Before and after the pass it waits at the end."""

    def __init__(self, track: Track, start: Instant, end: Instant, air: Atmosphere) -> None:
        self.track, self.air = track, air
        self.start_s, self.end_s = start.since(track.base), end.since(track.base)
        self.time_bias_s = 0.0

    def at(self, when: Instant) -> tuple[float, float, float, float]:
        offset_s = when.since(self.track.base)
        held_s = min(max(offset_s, self.start_s), self.end_s)
        look = self.track.look(held_s - self.time_bias_s)
        el_deg = look.el_deg + self.air.refraction_deg(look.el_deg)
        if held_s != offset_s:
            return look.az_deg, el_deg, 0.0, 0.0
        return look.az_deg, el_deg, look.az_rate_deg_s, look.el_rate_deg_s

    def first_azimuth_deg(
        self, now: Instant, travel_deg: tuple[float, float], here_deg: float
    ) -> float:
        from_s = max(now.since(self.track.base), self.start_s)
        return starting_azimuth_deg(self.track, from_s, self.end_s, travel_deg, here_deg)


class Steering:
    def __init__(self, mount: Mount, limits: PointingSection) -> None:
        self._mount, self._limits = mount, limits
        self._park = Angles(limits.park_az_deg, limits.park_el_deg)
        self._lasts_s = max(READING_LASTS_S, _POLLS_A_READING_LASTS / mount.command_hz)
        self._arrived_deg = max(0.05, mount.resolution_deg)
        self._course: Course | None = None
        self._checked: Reading[Angles] | None = None
        self._still: list[tuple[float, Instant] | None] = [None, None]
        self.position: Reading[Angles] | None = None
        self.commanded: Angles | None = None
        self.error_deg: float | None = None  # on the sky, at the time of the reading
        self.stalled: str | None = None

    @property
    def on_target(self) -> bool:
        return self.error_deg is not None and self.error_deg <= self._limits.on_target_deg

    @property
    def at_park(self) -> bool:
        return self._is_at(self._park)

    def follow(self, course: Course, now: Instant) -> None:
        self._read(now)
        if self.position is None:
            return
        az_deg, el_deg, az_rate, el_rate = course.at(now)
        az_travel, el_travel = self._limits.az_travel_deg, self._limits.el_travel_deg
        if course is not self._course or self.commanded is None:
            last_deg = course.first_azimuth_deg(now, az_travel, self.position.value.az_deg)
            self._course, self._checked = course, None
        else:
            last_deg = self.commanded.az_deg
        az_deg, az_rate = _within(axis_azimuth_deg(az_deg, last_deg, az_travel), az_rate, az_travel)
        el_deg, el_rate = _within(el_deg, el_rate, el_travel)
        self.commanded = Angles(az_deg, el_deg)
        self._mount.follow(Aim(now, az_deg, el_deg, az_rate, el_rate, az_travel, el_travel))
        if self.position is not self._checked:
            self._checked = self.position
            self.error_deg = separation_deg(
                *course.at(self.position.time)[:2], *self.position.value
            )
            self._watch_for_stall(self.position, self.commanded)

    def rest(self, park: bool, now: Instant) -> None:
        self.hold(self._park if park else None, now)

    def hold(self, goal: Angles | None, now: Instant) -> None:
        """Goes to these axis angles, and stays."""
        self._read(now)
        self._course = self.error_deg = None
        is_new, self.commanded = goal != self.commanded, goal
        if self.position and goal and (is_new or not self._is_at(goal)):
            self._mount.move_to(goal)
            self._watch_for_stall(self.position, goal)
        else:
            self._still, self.stalled = [None, None], None

    def report(self, now: Instant, target: str | None) -> Pointing:
        commanded = self.commanded or (None, None)
        encoders = self.position.value if self.position else (None, None)
        return Pointing(
            time=now.iso(3),
            target=target,
            commanded_az_deg=commanded[0],
            commanded_el_deg=commanded[1],
            encoder_az_deg=encoders[0],
            encoder_el_deg=encoders[1],
            error_deg=self.error_deg,
        )

    def _is_at(self, goal: Angles) -> bool:
        return bool(self.position and math.dist(self.position.value, goal) < self._arrived_deg)

    def _read(self, now: Instant) -> None:
        self.position = fresh(self._mount.position, now, self._lasts_s)
        if self.position is None:
            self.error_deg = self._checked = None

    def _watch_for_stall(self, position: Reading[Angles], wanted: Angles) -> None:
        """An axis that is off its mark and does not move has stalled, or its encoder has failed."""
        self.stalled = None
        for axis, name in enumerate(("azimuth", "elevation")):
            angle_deg, still = position.value[axis], self._still[axis]
            if abs(wanted[axis] - angle_deg) <= max(self._limits.on_target_deg, 0.1):
                self._still[axis] = None
            elif still is None or abs(angle_deg - still[0]) > _STALL_DEG:
                self._still[axis] = angle_deg, position.time
            elif position.time.since(still[1]) > _STALL_S:
                self.stalled = f"the {name} encoder stays at {still[0]:.2f}° though told to move"


def _within(angle_deg: float, rate: float, travel_deg: tuple[float, float]) -> tuple[float, float]:
    held_deg = min(max(angle_deg, travel_deg[0]), travel_deg[1])
    return held_deg, rate if held_deg == angle_deg else 0.0
