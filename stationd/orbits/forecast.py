"""All the predictions for one target, and the choice of the best for each time."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.units import Flags, Floats
from stationd.errors import PredictionError
from stationd.formats.target import Target
from stationd.orbits.orbit import GRACE_S, Orbit


@dataclass
class Forecast:
    """All the orbits that are known for one target."""

    orbits: list[Orbit] = field(default_factory=list)

    @property
    def target(self) -> Target:
        """The most complete identity: a CPF's if there is one, else a named element set's."""
        if len(self.orbits) == 1:
            return self.orbits[0].target
        targets = (orbit.target for orbit in self.orbits)
        return max(
            targets, key=lambda t: (t.sic is not None, t.norad is not None, not t.name.isdigit())
        )

    def spans(self) -> list[tuple[Instant, Instant]]:
        """The stretches of time that are covered, in order."""
        spans: list[tuple[Instant, Instant]] = []
        for orbit in sorted(self.orbits, key=lambda each: each.start):
            if spans and orbit.start <= spans[-1][1]:
                spans[-1] = spans[-1][0], max(spans[-1][1], orbit.end)
            else:
                spans.append((orbit.start, orbit.end))
        return spans

    def require(self, start: Instant, end: Instant) -> None:
        """Raises unless the whole stretch is covered."""
        if not any(first <= start and end <= last for first, last in self.spans()):
            raise self.outside(str(start) if start == end else f"{start} to {end}")

    def outside(self, asked: str) -> PredictionError:
        covered = " and ".join(f"{first} to {last}" for first, last in self.spans())
        return PredictionError(
            f"the predictions for {self.target.name} cover {covered}, not {asked}"
        )

    def share_out(
        self, base: Instant, offsets_s: Floats, grace_s: float = 0
    ) -> Iterator[tuple[Orbit, Flags]]:
        """Each orbit that is the best for some of these times, and which times those are."""
        best = np.full(len(offsets_s), -1)
        lowest_s = np.full(len(offsets_s), np.inf)
        for index, orbit in enumerate(self.orbits):
            first_s, last_s = orbit.start.since(base) - grace_s, orbit.end.since(base) + grace_s
            staleness_s = orbit.staleness_s(base, offsets_s)
            better = (offsets_s >= first_s) & (offsets_s <= last_s) & (staleness_s <= lowest_s)
            best[better], lowest_s[better] = index, staleness_s[better]
        if (best < 0).any():
            raise self.outside(str(base.plus(offsets_s[best.argmin()])))
        for index in np.flatnonzero(np.bincount(best)).tolist():
            yield self.orbits[index], best == index

    def positions_m(self, base: Instant, offsets_s: Floats) -> Floats:
        if len(self.orbits) == 1:
            return self.orbits[0].positions_m(base, offsets_s)
        xyz_m = np.empty((len(offsets_s), 3))
        for orbit, mine in self.share_out(base, offsets_s, GRACE_S):
            xyz_m[mine] = orbit.positions_m(base, offsets_s[mine])
        return xyz_m

    def for_pass(self, start: Instant, end: Instant) -> Orbit:
        """One orbit for a whole pass, since a change of source would make the ranges jump.

        If none lasts to the end, the one that lasts longest.
        """
        middle_s = np.array([end.since(start) / 2])
        begun = [orbit for orbit in self.orbits if orbit.start <= start < orbit.end]
        if not begun:
            raise self.outside(str(start))
        return max(begun, key=lambda o: (min(o.end, end), -o.staleness_s(start, middle_s)[0]))
