"""SGP4 elements as unknowns, in a form that is regular for circular and equatorial orbits."""

import math
from dataclasses import dataclass

import erfa
import numpy as np
from sgp4.api import WGS72, Satrec

from stationd.earth import frames
from stationd.earth.instant import Instant
from stationd.earth.orientation import teme_to_itrf
from stationd.earth.units import EARTH_GM_M3_S2, EARTH_RADIUS_M, PS_PER_DAY, S_PER_DAY, Floats
from stationd.fixes.circular import J2, Circles
from stationd.fixes.geometry import Motion, carried_m_s, norm, unit
from stationd.fixes.least_squares import by_differences, solve
from stationd.formats.predictions.tle_writer import MeanElements, tle_epoch
from stationd.orbits.orbit import Positions

# Revolutions a day; eccentricity and tan(i/2), each as a vector; mean longitude; and B*.
NAMES = "period", "shape", "shape", "plane", "plane", "phase", "drag"
STEPS = np.array([1e-7, 1e-7, 1e-7, 1e-7, 1e-7, 1e-7, 1e-6])
_MJD_OF_SGP4_ZERO = 33_281
_FIT_POINTS = 120
_AIRLESS_M = EARTH_RADIUS_M + 2000e3


@dataclass(frozen=True)
class Elements:
    """SGP4 mean elements at an epoch, in equinoctial form."""

    epoch: Instant
    values: Floats

    def plus(self, change: Floats) -> "Elements":
        return Elements(self.epoch, self.values + change)

    @property
    def radius_m(self) -> float:
        return math.cbrt(EARTH_GM_M3_S2 * (self.period_s / math.tau) ** 2)

    @property
    def period_s(self) -> float:
        return S_PER_DAY / float(self.values[0])

    def classical(self) -> MeanElements:
        revs, k, h, q, p, longitude, drag = self.values.tolist()
        node, apse = math.atan2(p, q), math.atan2(h, k)
        node, perigee, anomaly = (a % math.tau for a in (node, apse - node, longitude - apse))
        tilt = 2 * math.atan(math.hypot(p, q))
        return MeanElements(self.epoch, revs, math.hypot(h, k), tilt, node, perigee, anomaly, drag)

    def positions_m(self, base: Instant, offsets_s: Floats) -> Floats:
        """Positions, which are NaN where SGP4 fails. A fit then refuses the step."""
        if not (np.isfinite(self.values).all() and self.values[0] > 0):
            return np.full((len(offsets_s), 3), np.nan)
        given, (mjd, of_day_ps), record = self.classical(), self.epoch.utc(), Satrec()
        record.sgp4init(
            *(WGS72, "i", 0, mjd - _MJD_OF_SGP4_ZERO + of_day_ps / PS_PER_DAY, given.drag, 0, 0),
            *(given.eccentricity, given.perigee_rad, given.inclination_rad, given.anomaly_rad),
            *(given.revs_per_day * math.tau / 1440, given.node_rad),
        )
        days = record.jdsatepochF + (base.since(self.epoch) + offsets_s) / S_PER_DAY
        codes, teme_km, _ = record.sgp4_array(np.full(len(days), record.jdsatepoch), days)
        teme_km[codes != 0] = np.nan
        return teme_to_itrf(teme_km * 1000, base, offsets_s)


def osculating(epoch: Instant, xyz_m: Floats, velocity_m_s: Floats) -> Elements:
    """Osculating elements from an Earth-fixed state. As mean elements, they are kilometres off."""
    from_teme = frames.teme(epoch, np.zeros(1))[0]
    xyz_m, velocity_m_s = xyz_m @ from_teme, (velocity_m_s + carried_m_s(xyz_m)) @ from_teme
    momentum = np.cross(xyz_m, velocity_m_s)
    x, y, z = unit(momentum)
    p, q = x / max(1 + z, 1e-9), -y / max(1 + z, 1e-9)
    plane = np.array(
        [[1 - p * p + q * q, 2 * p * q, -2 * p], [2 * p * q, 1 + p * p - q * q, 2 * q]]
    )
    k, h = unit(plane) @ (np.cross(velocity_m_s, momentum) / EARTH_GM_M3_S2 - unit(xyz_m))
    apse, eccentricity = math.atan2(h, k), min(math.hypot(h, k), 0.95)
    true = float(erfa.c2s([*(unit(plane) @ xyz_m), 0])[0]) - apse
    eccentric = math.atan2(
        math.sqrt(1 - eccentricity**2) * math.sin(true), eccentricity + math.cos(true)
    )
    longitude = apse + eccentric - eccentricity * math.sin(eccentric)
    inverse_m = abs(2 / norm(xyz_m) - velocity_m_s @ velocity_m_s / EARTH_GM_M3_S2)
    revs = math.sqrt(EARTH_GM_M3_S2 * inverse_m**3) * S_PER_DAY / math.tau
    return Elements(epoch, np.array([revs, k, h, q, p, longitude, 0]))


def of_circle(circle: Circles) -> Elements:
    xyz_m = circle.outward[0] * circle.radius_m[0]
    velocity_m_s = circle.forward[0] * circle.turn_rad_s[0] * circle.radius_m[0]
    elements = osculating(circle.epoch, xyz_m, velocity_m_s - carried_m_s(xyz_m))
    # The circle's angular rate includes the perigee's drift; SGP4's mean motion does not.
    bulge = 0.75 * J2 * (EARTH_RADIUS_M / circle.radius_m[0]) ** 2
    elements.values[0] /= 1 + bulge * (5 * circle.cos_inclination[0] ** 2 - 1)
    return elements


def matching(
    orbit: Positions, near: Instant, first: Instant, last: Instant, drag_sigma: float = 1.0
) -> Elements:
    """The elements, of about this epoch, that follow an orbit most closely over a span."""
    epoch = tle_epoch(min(max(near, first.plus(1)), last))
    motion = Motion.of(orbit, epoch, np.zeros(1))
    elements = osculating(epoch, motion.xyz_m[0], motion.velocity_m_s[0])
    if elements.radius_m * (1 - elements.classical().eccentricity) > _AIRLESS_M:
        drag_sigma = min(drag_sigma, 1e-4)  # or drag would absorb other forces
    for reach_s, drag in (elements.period_s, 0.0), (np.inf, drag_sigma):
        ends_s = max(first.since(epoch), -reach_s), min(last.since(epoch), reach_s)
        # Uneven steps cannot alias with the orbital period.
        times_s = ends_s[0] + np.ptp(ends_s) * (np.arange(_FIT_POINTS) * 0.618034 % 1)
        elements = _fitted(elements, times_s, orbit.positions_m(epoch, times_s), drag)
    return elements


def _fitted(start: Elements, times_s: Floats, xyz_m: Floats, drag_sigma: float) -> Elements:
    def misfit(change: Floats) -> Floats:
        return (xyz_m - start.plus(change).positions_m(start.epoch, times_s)).ravel()

    priors = np.array([*[1.0] * 3, *[np.inf] * 3, drag_sigma])
    fit = solve(by_differences(misfit, STEPS), np.zeros(7), np.full(xyz_m.size, 0.1), priors)
    return start.plus(fit.values)
