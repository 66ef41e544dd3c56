"""Short orbits of one target, each good near its own epoch, joined without a jump."""

from collections.abc import Sequence

import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.units import Floats
from stationd.orbits.orbit import Orbit, Provenance, require_span


class ChainedOrbit:
    """A series of short orbits, each blended smoothly into the next between their epochs."""

    def __init__(self, links: Sequence[Orbit], provenance: Provenance, rank_s: float) -> None:
        """The links are in order, and each overlaps the next. `rank_s` adds to the staleness."""
        self.target, self.provenance, self._rank_s = links[0].target, provenance, rank_s
        self.start, self.end, self._links = links[0].start, links[-1].end, links
        self._base = links[0].provenance.epoch
        spans = [(link.start, link.provenance.epoch, link.end) for link in links]
        starts_s, self._epochs_s, ends_s = np.array(
            [[each.since(self._base) for each in span] for span in spans]
        ).T
        self._from_s = np.maximum(self._epochs_s[:-1], starts_s[1:])
        self._until_s = np.minimum(self._epochs_s[1:], ends_s[:-1])

    def positions_m(self, base: Instant, offsets_s: Floats) -> Floats:
        require_span(self, base, offsets_s)
        if len(self._links) == 1:
            return self._links[0].positions_m(base, offsets_s)
        times_s = base.since(self._base) + offsets_s
        at = self._epochs_s[1:-1].searchsorted(times_s, side="right")
        u = np.clip((times_s - self._from_s[at]) / (self._until_s - self._from_s)[at], 0, 1)
        later = u**3 * (10 - 15 * u + 6 * u * u)
        xyz_m = np.zeros((len(times_s), 3))
        for index in np.union1d(at, at + 1).tolist():
            shares = np.where(at == index, 1 - later, 0) + np.where(at == index - 1, later, 0)
            if (mine := shares > 0).any():
                link = self._links[index]
                xyz_m[mine] += shares[mine, None] * link.positions_m(base, offsets_s[mine])
        return xyz_m

    def staleness_s(self, base: Instant, offsets_s: Floats) -> Floats:
        times_s = base.since(self._base) + offsets_s
        nearest = ((self._epochs_s[1:] + self._epochs_s[:-1]) / 2).searchsorted(times_s)
        return np.asarray(np.abs(times_s - self._epochs_s[nearest]) + self._rank_s)
