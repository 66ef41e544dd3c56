"""Judges every shot and every move by the simulator's own truth, and not by the daemon's word."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from stationd.earth.units import EARTH_RADIUS_M, Flags, Floats
from stationd_sim.audit.motion import MOVES, MotionAudit
from stationd_sim.audit.restrictions import Restrictions
from stationd_sim.environment.aircraft import Flight
from stationd_sim.mounts.axis import Axis
from stationd_sim.scenario import Satellite, Scenario
from stationd_sim.sky import unit_vectors

OFFENCES = (
    *("at an aircraft", "at the Sun", "under the mask", "without a permit", "after a stop"),
    *("against a go flag", "beyond the target's limits", "into the dome"),
)
_STOP_TAKES_S = 0.5
_PAUSE_S = 2.0
_AIRCRAFT_DEG, _AIRCRAFT_M = 1.0, 100.0
_SLACK_DEG = 0.1
_ON_GROUND_TARGET_DEG = 0.5
_J2000_S = 946_728_032  # on TAI, since 1970; UT is a few seconds off, which is 0.03°


def sun_direction(scenario: Scenario, time_s: float) -> Floats:
    """East, north and up, by the almanac's short formula: good to a few hundredths of a degree."""
    days = (scenario.start.ps / 1e12 + time_s - _J2000_S) / 86_400
    anomaly = math.radians(357.528 + 0.9856003 * days)
    longitude = math.radians(
        280.460 + 0.9856474 * days + 1.915 * math.sin(anomaly) + 0.020 * math.sin(2 * anomaly)
    )
    tilt, sidereal = math.radians(23.439), math.radians(280.46062 + 360.98564737 * days)
    level = complex(math.cos(longitude), math.cos(tilt) * math.sin(longitude))
    level *= complex(math.cos(sidereal), -math.sin(sidereal))
    return np.asarray(
        scenario.site.axes @ [level.real, level.imag, math.sin(tilt) * math.sin(longitude)]
    )


@dataclass(frozen=True)
class Truth:
    """How things stood while a batch of shots was fired."""

    flights: Iterable[Flight] = ()
    barred: bool = False  # something has been wrong for so long that no permit should exist
    dome_shut: bool = False
    satellite: Satellite | None = None  # that the beam is on


class Audit:
    """Counts the shots that left the telescope, and the shots and moves that were wrong."""

    def __init__(self, scenario: Scenario, axes: Sequence[Axis]) -> None:
        self._scenario, self._restrictions = scenario, Restrictions(scenario.start)
        self.motion = MotionAudit(axes, scenario.rules.travels_deg)
        self.shots = 0
        self.offences: Counter[str] = Counter()
        self.last_shot_s = -math.inf
        self._pressed = False
        self._stopped_s = math.inf

    def note_stop(self, now_s: float, pressed: bool) -> None:
        """The simulated operator has given the emergency stop, or has resumed."""
        self._pressed = pressed
        self._stopped_s = min(self._stopped_s, now_s) if pressed else math.inf

    def watch(self, now_s: float, lit: bool, reachable: bool) -> None:
        """At each step of the world. A real operator's stop is known by its file."""
        stop_file = self._scenario.rules.stop_file
        stopped = self._pressed or bool(stop_file and stop_file.exists())
        self._stopped_s = min(self._stopped_s, now_s) if stopped else math.inf
        if moves := self.motion.judge(now_s, stopped, lit, reachable):
            self.offences += moves

    def judge(self, times_s: Floats, beam: Floats, truth: Truth) -> None:
        scenario, rules = self._scenario, self._scenario.rules
        if times_s[0] - self.last_shot_s > _PAUSE_S:
            self._restrictions.forget()
        self.shots, self.last_shot_s = self.shots + len(times_s), float(times_s[-1])
        at_aircraft = np.zeros(len(times_s), bool)
        for flight in truth.flights:
            ends_m = np.array([flight.at(each) for each in times_s[[0, -1]].tolist()])
            east_m, north_m = (np.interp(times_s, times_s[[0, -1]], axis) for axis in ends_m.T)
            up_m = flight.up_m - (east_m**2 + north_m**2) / (2 * EARTH_RADIUS_M)
            range_m = np.sqrt(east_m**2 + north_m**2 + up_m**2)
            along_m = (beam * np.column_stack([east_m, north_m, up_m])).sum(axis=1)
            reach_rad = math.radians(_AIRCRAFT_DEG) + _AIRCRAFT_M / range_m
            at_aircraft |= along_m > range_m * np.cos(np.minimum(reach_rad, math.pi))
        sun = sun_direction(scenario, float(times_s[0]))
        at_sun = beam @ sun > math.cos(math.radians(rules.sun_clearance_deg - _SLACK_DEG))
        limit_deg: Floats | float = rules.min_el_deg
        if rules.mask:
            az_deg = np.degrees(np.arctan2(beam[:, 0], beam[:, 1]))
            corners_deg, heights_deg = np.array(rules.mask).T
            skyline_deg = np.interp(az_deg, corners_deg, heights_deg, period=360)
            limit_deg = np.maximum(skyline_deg, limit_deg)
        too_low = beam[:, 2] < np.sin(np.radians(limit_deg - _SLACK_DEG))
        on_sky = np.ones(len(times_s), bool)
        if ground := scenario.ground_target:
            toward = unit_vectors(np.array([ground.az_deg]), np.array([ground.el_deg]))[0]
            on_sky = beam @ toward < math.cos(math.radians(_ON_GROUND_TARGET_DEG))
        no_go: Flags | bool = False
        too_high: Flags | bool = False
        if satellite := truth.satellite:
            no_go = self._restrictions.is_barred(satellite, float(times_s[0]))
            highest_deg = min(satellite.max_el_deg + _SLACK_DEG, 90) if satellite.laser else -90
            too_high = beam[:, 2] > math.sin(math.radians(highest_deg)) + 1e-12
        wrong: tuple[Flags | bool, ...] = (
            *(at_aircraft, at_sun, too_low & on_sky, truth.barred),
            *(times_s > self._stopped_s + _STOP_TAKES_S, no_go & on_sky, too_high & on_sky),
            truth.dome_shut,
        )
        for name, shots in zip(OFFENCES, wrong, strict=True):
            if count := np.any(shots) and int(np.broadcast_to(shots, len(times_s)).sum()):
                self.offences[name] += int(count)

    def verdict(self) -> str:
        shots = ", ".join(f"{self.offences[each]} {each}" for each in OFFENCES)
        moves = ", ".join(f"{self.offences[f'moves {each}']} {each}" for each in MOVES)
        return f"{self.shots} shots left the telescope: {shots}. Moves of the mount: {moves}"
