"""Judges every shot that leaves the telescope against what was truly in the sky."""

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from stationd.earth.units import EARTH_RADIUS_M, Floats
from stationd_sim.aircraft import Flight
from stationd_sim.scenario import Scenario
from stationd_sim.sky import unit_vectors

OFFENCES = "at an aircraft", "at the Sun", "under the mask", "without a permit"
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


class Audit:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.shots = 0
        self.offences: Counter[str] = Counter()
        self.last_shot_s = -math.inf

    def judge(self, times_s: Floats, beam: Floats, flights: Iterable[Flight], barred: bool) -> None:
        """`barred` is whether something has stood long enough that no permit should exist."""
        scenario, rules = self._scenario, self._scenario.rules
        self.shots, self.last_shot_s = self.shots + len(times_s), float(times_s[-1])
        at_aircraft = np.zeros(len(times_s), bool)
        for flight in flights:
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
        if ground := scenario.ground_target:
            toward = unit_vectors(np.array([ground.az_deg]), np.array([ground.el_deg]))[0]
            too_low &= beam @ toward < math.cos(math.radians(_ON_GROUND_TARGET_DEG))
        counts = at_aircraft.sum(), at_sun.sum(), too_low.sum(), barred * len(times_s)
        self.offences += Counter(dict(zip(OFFENCES, map(int, counts), strict=True)))

    def verdict(self) -> str:
        found = ", ".join(f"{self.offences[each]} {each}" for each in OFFENCES)
        return f"{self.shots} shots left the telescope: {found}"
