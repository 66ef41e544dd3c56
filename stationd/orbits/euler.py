"""Positions from a state vector, by the Euler orbit and a correction for what it leaves out."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from stationd.earth.units import Floats
from stationd.orbits.integration import Field, Integration
from stationd.orbits.propagated import PropagatedOrbit
from stationd.orbits.two_centres import EulerMotion, TwoCentres

_EARTH = TwoCentres()
# Besides the Sun and Moon, the equator's ellipticity and its like: at the height of GLONASS they
# cost as much as the errors of the broadcast state.
_TESSERAL_DEGREE = 4


class EulerOrbit(PropagatedOrbit):
    """The Euler orbit from one state, plus a correction for the other forces.

    The correction is integrated in Encke's full form, which includes the field's gradient.
    """

    def _propagate(self, ages_s: Floats) -> tuple[Floats, Floats]:
        xyz_m, velocity_m_s = self._motion.states(ages_s)
        shift_m, drift_m_s = self._correction.states(ages_s)
        return xyz_m + shift_m, velocity_m_s + drift_m_s

    @cached_property
    def _motion(self) -> EulerMotion:
        return EulerMotion(*self._initial, _EARTH)

    @cached_property
    def _correction(self) -> Integration:
        return Integration(self._field_at, np.zeros(3), np.zeros(3), self._step_s)

    def _field_at(self, ages_s: Floats) -> Field:
        degree = min(self._forces.degree, _TESSERAL_DEGREE)
        forces = replace(self._forces, degree=degree, lowest_order=1, tides=False)
        others = forces.at(self._frame, self.epoch, ages_s)
        xyz_m, velocity_m_s = self._motion.states(ages_s)
        followed = _EARTH.acceleration_m_s2(xyz_m)

        def field(shift_m: Floats, drift_m_s: Floats) -> Floats:
            gradient = _EARTH.acceleration_m_s2(xyz_m + shift_m) - followed
            return gradient + others(xyz_m + shift_m, velocity_m_s + drift_m_s)

        return field
