"""Positions from a state vector, by integrating the forces."""

from functools import cached_property

from stationd.earth.units import EARTH_RADIUS_M, Floats
from stationd.orbits.forces import lengths, point_mass_m_s2
from stationd.orbits.integration import Field, Integration
from stationd.orbits.propagated import PropagatedOrbit


class NumericalOrbit(PropagatedOrbit):
    """An orbit propagated by numerical integration of all the forces."""

    def _propagate(self, ages_s: Floats) -> tuple[Floats, Floats]:
        xyz_m, velocity_m_s = self._integration.states(ages_s)
        _require_aloft(xyz_m)
        return xyz_m, velocity_m_s

    @cached_property
    def _integration(self) -> Integration:
        return Integration(self._field_at, *self._initial, self._step_s)

    def _field_at(self, ages_s: Floats) -> Field:
        others = self._forces.at(self._frame, self.epoch, ages_s)

        def field(xyz_m: Floats, velocity_m_s: Floats) -> Floats:
            _require_aloft(xyz_m[:1])  # the rest are only guesses, so far
            return point_mass_m_s2(xyz_m) + others(xyz_m, velocity_m_s)

        return field


def _require_aloft(xyz_m: Floats) -> None:
    if not (lengths(xyz_m) > EARTH_RADIUS_M).all():
        raise ValueError("it hits the Earth")
