"""An orbit carried on from one Earth-fixed state; what its propagators share."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from stationd.earth.frames import PoleOfDate, states_from_itrf, states_to_itrf, turned
from stationd.earth.instant import Instant
from stationd.earth.units import EARTH_GM_M3_S2, S_PER_DAY, Floats
from stationd.errors import PredictionError
from stationd.formats.target import Target
from stationd.orbits.forces import Forces
from stationd.orbits.orbit import Provenance, require_span

REACH_S = 32.0 * S_PER_DAY


class PropagatedOrbit(ABC):
    """The base of the orbits that start from one state vector.

    The orbit is usable for `reach_s` either side of the state, and is computed on demand.
    """

    def __init__(
        self,
        target: Target,
        epoch: Instant,
        xyz_m: Floats,
        velocity_m_s: Floats,
        reach_s: float = REACH_S,
        forces: Forces | None = None,
    ) -> None:
        self._forces = forces or Forces()
        self.target, self.provenance, self.epoch = target, Provenance("state", epoch), epoch
        self.start, self.end = epoch.plus(-reach_s), epoch.plus(reach_s)
        self._given = np.array([xyz_m], dtype=float), np.array([velocity_m_s], dtype=float)

    def positions_m(self, base: Instant, offsets_s: Floats) -> Floats:
        ages_s, xyz_m, _ = self._checked(base, offsets_s)
        return turned(self._frame(self.epoch, ages_s), xyz_m)

    def states(self, base: Instant, offsets_s: Floats) -> tuple[Floats, Floats]:
        """Earth-fixed positions and velocities."""
        return states_to_itrf(self._frame, self.epoch, *self._checked(base, offsets_s))

    def staleness_s(self, base: Instant, offsets_s: Floats) -> Floats:
        return np.abs(base.since(self.epoch) + offsets_s)

    @abstractmethod
    def _propagate(self, ages_s: Floats) -> tuple[Floats, Floats]:
        """States in `_frame`. A ValueError says why there are none."""

    @cached_property
    def _frame(self) -> PoleOfDate:
        return PoleOfDate(self.epoch)

    @cached_property
    def _initial(self) -> tuple[Floats, Floats]:
        xyz_m, velocity_m_s = states_from_itrf(self._frame, self.epoch, np.zeros(1), *self._given)
        return xyz_m[0], velocity_m_s[0]

    @property
    def _step_s(self) -> float:
        """About a quarter of a revolution, in whole seconds."""
        radian_s = np.sqrt(np.linalg.norm(self._initial[0]) ** 3 / EARTH_GM_M3_S2)
        return float(np.ceil(min(1.5 * radian_s, S_PER_DAY)))

    def _checked(self, base: Instant, offsets_s: Floats) -> tuple[Floats, Floats, Floats]:
        require_span(self, base, offsets_s)
        ages_s = base.since(self.epoch) + offsets_s
        try:
            return ages_s, *self._propagate(ages_s)
        except ValueError as error:
            raise PredictionError(
                f"the state of {self.target.name} at {self.epoch} cannot be propagated: {error}"
            ) from None
