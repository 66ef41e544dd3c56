"""Steering by another program. While it lasts it overrides any pass, and the laser is off."""

from stationd.control.config import Config
from stationd.control.steering import Steering
from stationd.devices import Angles, Instant
from stationd.errors import StationError
from stationd.runtime.clock import Clock


class OutOfReach(StationError):
    """The angles lie beyond the mount's travel."""


class NoMount(StationError):
    """The mount does not answer, or the station is stopping."""


class Manual:
    """It lasts while whoever last steered is there, and for `rotctld.hold_s` more."""

    def __init__(self, config: Config, clock: Clock, steering: Steering) -> None:
        self._limits, self._clock, self._steering = config.pointing, clock, steering
        self._hold_s = config.rotctld.hold_s if config.rotctld else 0.0
        self._goal: Angles | None = None
        self._owner: object = None
        self._left: Instant | None = None
        self._refusing = False

    def goal(self, now: Instant) -> Angles | None:
        if self._left and abs(now.since(self._left)) >= self._hold_s:
            self._goal = self._left = None
        return self._goal

    def position(self) -> Angles:
        if self._steering.position is None:
            raise NoMount("the mount's position is unknown")
        return self._steering.position.value

    def go(self, who: object, az_deg: float, el_deg: float) -> None:
        """Axis angles; but a compass azimuth beyond the travel is taken the other way round."""
        (low_deg, high_deg), el_travel = self._limits.az_travel_deg, self._limits.el_travel_deg
        turns_deg = (0, -360, 360) if 0 <= az_deg <= 360 else (0,)
        fitting = [az_deg + turn for turn in turns_deg if low_deg <= az_deg + turn <= high_deg]
        if not (fitting and el_travel[0] <= el_deg <= el_travel[1]):
            raise OutOfReach(f"{az_deg:g}°, {el_deg:g}° is beyond the mount's travel")
        self._take(who, Angles(fitting[0], el_deg))

    def halt(self, who: object) -> None:
        (az_deg, el_deg), limits = self.position(), self._limits
        az_deg = min(max(az_deg, limits.az_travel_deg[0]), limits.az_travel_deg[1])
        el_deg = min(max(el_deg, limits.el_travel_deg[0]), limits.el_travel_deg[1])
        self._take(who, Angles(az_deg, el_deg))

    def park(self, who: object) -> None:
        self._take(who, Angles(self._limits.park_az_deg, self._limits.park_el_deg))

    def leave(self, who: object) -> None:
        if who is self._owner:
            self._owner, self._left = None, self._clock.now()

    def refuse_all(self) -> None:
        self._goal, self._refusing = None, True

    def _take(self, who: object, goal: Angles) -> None:
        if self._refusing or self._steering.position is None:
            raise NoMount("the mount cannot be steered now")
        self._goal, self._owner, self._left = goal, who, None
