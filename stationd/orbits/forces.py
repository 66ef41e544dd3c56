"""What acts on a satellite besides the Earth's point mass."""

from dataclasses import dataclass

import erfa
import numpy as np

from stationd.earth.frames import PoleOfDate, turned, turned_back
from stationd.earth.instant import Instant
from stationd.earth.moon import MOON_GM_M3_S2, moon_gcrs_m
from stationd.earth.sun import SUN_GM_M3_S2, sun_clearance, sun_gcrs_m
from stationd.earth.units import EARTH_GM_M3_S2, EARTH_RADIUS_M, Floats
from stationd.orbits.gravity import HIGHEST_DEGREE, egm2008
from stationd.orbits.integration import Field

_LOVE_K2 = 0.30
_SUNLIGHT_N_M2 = 4.54e-6


def lengths(vectors: Floats) -> Floats:
    """The vectors' lengths as a column, ready to divide the vectors by."""
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None])


def point_mass_m_s2(xyz_m: Floats, gm_m3_s2: float = EARTH_GM_M3_S2) -> Floats:
    return xyz_m * (-gm_m3_s2 / lengths(xyz_m) ** 3)


@dataclass(frozen=True)
class Forces:
    """Which perturbing forces a propagator includes."""

    degree: int = HIGHEST_DEGREE  # of the Earth's field; 0 for none
    lowest_order: int = 0  # 1 leaves out the zonal terms
    sun_and_moon: bool = True
    tides: bool = True  # the pull of the bulge that the Sun and Moon raise
    radiation_m2_kg: float = 0.0  # area over mass, times the coefficient of reflection
    along_m_s2: float = 0.0  # a steady push along the velocity; drag is negative

    def at(self, frame: PoleOfDate, epoch: Instant, ages_s: Floats) -> Field:
        to_itrf = frame(epoch, ages_s)
        sun_m, moon_m = (f(epoch, ages_s) @ frame.from_gcrs.T for f in (sun_gcrs_m, moon_gcrs_m))
        bodies = [(sun_m, SUN_GM_M3_S2), (moon_m, MOON_GM_M3_S2)] if self.sun_and_moon else []
        # The Earth falls toward them too.
        falling = sum((point_mass_m_s2(*body) for body in bodies), np.zeros_like(sun_m))
        bulges = [
            (at_m / lengths(at_m), 1.5 * _LOVE_K2 * gm * EARTH_RADIUS_M**5 / lengths(at_m) ** 3)
            for at_m, gm in (bodies if self.tides else [])
        ]

        def field(xyz_m: Floats, velocity_m_s: Floats) -> Floats:
            total, r_m = falling.copy(), lengths(xyz_m)
            if self.degree >= 2:
                harmonics = egm2008(self.degree, self.lowest_order)
                total += turned_back(to_itrf, harmonics.acceleration_m_s2(turned(to_itrf, xyz_m)))
            for at_m, gm in bodies:
                total += point_mass_m_s2(xyz_m - at_m, gm)
            for toward, size in bulges:
                cos = np.einsum("ij,ij->i", xyz_m, toward)[:, None] / r_m
                total += size / r_m**4 * ((1 - 5 * cos**2) / r_m * xyz_m + 2 * cos * toward)
            if self.radiation_m2_kg:
                # A soft edge to the shadow, so that the force stays smooth.
                lit = (1 + np.tanh(sun_clearance(xyz_m, sun_m) / 2))[:, None] / 2
                push = _SUNLIGHT_N_M2 * erfa.DAU**2 * self.radiation_m2_kg
                total -= lit * point_mass_m_s2(xyz_m - sun_m, push)
            if self.along_m_s2:
                total += velocity_m_s * (self.along_m_s2 / lengths(velocity_m_s))
            return total

        return field
