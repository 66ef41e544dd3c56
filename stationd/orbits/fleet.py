"""Many targets' positions at once, where one that fails does not stop the others."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from stationd.earth.frames import teme, turned
from stationd.earth.instant import Instant
from stationd.earth.orientation import teme_to_itrf
from stationd.earth.units import S_PER_DAY, Flags, Floats, Ints
from stationd.errors import PredictionError
from stationd.orbits.elements import ElementOrbit
from stationd.orbits.forecast import Forecast
from stationd.orbits.orbit import Positions


class Fleet:
    """A group of targets that are propagated together. Times are seconds from `start`.

    A target that fails is placed at the Earth's centre from then on. Targets with a single
    element set, the bulk of any catalogue, share one rotation and one check.
    """

    def __init__(self, orbits: Sequence[Positions], start: Instant, end: Instant) -> None:
        self._orbits, self._start = orbits, start
        self.failures: dict[int, PredictionError] = {}
        self.records: dict[int, Any] = {}  # SGP4's, for the targets that have one element set
        self._jd, self._days, self._ceilings_km = np.zeros((3, len(orbits)))
        for index, orbit in enumerate(orbits):
            lone = (
                orbit.orbits[0] if isinstance(orbit, Forecast) and len(orbit.orbits) == 1 else orbit
            )
            if isinstance(lone, ElementOrbit) and lone.start <= start and end <= lone.end:
                ages_s = start.since(lone.elements.epoch), end.since(lone.elements.epoch)
                if lone.lives_to(ages_s[1]) and lone.lives_to(ages_s[0]):
                    self.records[index] = record = lone.record
                    self._jd[index], self._ceilings_km[index] = record.jdsatepoch, lone.ceiling_km
                    self._days[index] = record.jdsatepochF + ages_s[0] / S_PER_DAY

    def __len__(self) -> int:
        return len(self._orbits)

    def on_grid_m(self, offsets_s: Floats) -> Floats:
        """Earth-fixed positions, by target and then by time."""
        which, times_s = np.arange(len(self)).repeat(len(offsets_s)), np.tile(offsets_s, len(self))
        teme_m, others = self._by_sgp4(which, times_s)
        if self.records:
            by_time_m = teme_m.reshape(len(self), -1, 3).swapaxes(0, 1)
            teme_m = (by_time_m @ teme(self._start, offsets_s).swapaxes(1, 2)).swapaxes(0, 1)
        return self._filled(teme_m.reshape(-1, 3), others, times_s).reshape(len(self), -1, 3)

    def on_part_of_grid_m(self, offsets_s: Floats, wanted: Flags) -> Floats:
        """As `on_grid_m`, but with a row only for each wanted pair of target and time."""
        which, at = np.nonzero(wanted)
        teme_m, others = self._by_sgp4(which, offsets_s[at])
        xyz_m = turned(teme(self._start, offsets_s).take(at, axis=0), teme_m)
        return self._filled(xyz_m, others, offsets_s[at])

    def teme_states(self, targets: Sequence[int], offsets_s: Floats) -> tuple[Floats, Floats]:
        """SGP4's unchecked positions and velocities, in metres, by target and then by time."""
        states_km, days = np.empty((2, len(targets), len(offsets_s), 3)), offsets_s / S_PER_DAY
        for row, index in enumerate(targets):
            when = np.full(len(days), self._jd[index]), self._days[index] + days
            _, states_km[0, row], states_km[1, row] = self.records[index].sgp4_array(*when)
        return states_km[0] * 1000, states_km[1] * 1000

    def positions_m(self, which: Ints, offsets_s: Floats) -> Floats:
        """The position of target `which[n]` at `offsets_s[n]`. `which` must be sorted."""
        teme_m, others = self._by_sgp4(which, offsets_s)
        xyz_m = teme_to_itrf(teme_m, self._start, offsets_s) if self.records else teme_m
        return self._filled(xyz_m, others, offsets_s)

    def _by_sgp4(self, which: Ints, offsets_s: Floats) -> tuple[Floats, dict[int, slice]]:
        """Positions in SGP4's frame, and the parts that are left for the orbits to give."""
        jd, days = self._jd[which], self._days[which] + offsets_s / S_PER_DAY
        teme_km, codes = np.zeros((len(which), 3)), np.zeros(len(which), np.uint8)
        bounds = which.searchsorted(np.arange(len(self) + 1)).tolist()
        parts = {index: slice(a, b) for index, (a, b) in enumerate(pairwise(bounds)) if a < b}
        for index, part in parts.items():
            if record := self.records.get(index):
                codes[part], teme_km[part], _ = record.sgp4_array(jd[part], days[part])
        sound = np.einsum("ij,ij->i", teme_km, teme_km) < self._ceilings_km[which] ** 2
        left = np.flatnonzero(np.bincount(which[(codes != 0) | ~sound])).tolist()
        return teme_km * 1000, {index: parts[index] for index in left}

    def _filled(self, xyz_m: Floats, parts: dict[int, slice], offsets_s: Floats) -> Floats:
        for index, part in parts.items():
            xyz_m[part] = 0
            if index not in self.failures:
                try:
                    xyz_m[part] = self._orbits[index].positions_m(self._start, offsets_s[part])
                except PredictionError as error:
                    self.failures[index] = error
        return xyz_m
