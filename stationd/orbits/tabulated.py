"""Positions interpolated in a table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.units import Floats
from stationd.formats.target import Target
from stationd.orbits.orbit import Provenance, require_span

POINTS = 10
# Any table beats any other source, and among tables the one made last is best.
TABLE_RANK_S = -1e12
_BLOCK = 20_000
_MOST_OVERLAP_STEPS = 5


@dataclass(frozen=True)
class Table:
    """Positions at listed times, interpolated by a Lagrange polynomial centred on each time.

    The ILRS prescribes ten points.
    """

    times_s: Floats
    values: Floats
    points: int = POINTS

    def at(self, times_s: Floats) -> Floats:
        blocks = range(0, max(len(times_s), 1), _BLOCK)
        return np.concatenate([self._interpolate(times_s[at : at + _BLOCK]) for at in blocks])

    def stretches(self, gap_s: float, cuts: Sequence[int] = ()) -> Iterator["Table"]:
        """The unbroken parts that are long enough to interpolate in."""
        at = sorted({*cuts, *(np.flatnonzero(np.diff(self.times_s) > gap_s) + 1).tolist()})
        for times_s, values in zip(
            np.split(self.times_s, at), np.split(self.values, at), strict=True
        ):
            if len(times_s) >= POINTS:
                yield Table(times_s, values, min(self.points, len(times_s)))

    @cached_property
    def _weights(self) -> Floats:
        windows = np.lib.stride_tricks.sliding_window_view(self.times_s, self.points)
        products = np.ones(windows.shape)
        for shift in range(1, self.points):
            products *= windows - np.roll(windows, shift, axis=1)
        return 1 / products

    def _interpolate(self, times_s: Floats) -> Floats:
        after = np.searchsorted(self.times_s, times_s, side="right")
        first = np.clip(after - self.points // 2, 0, len(self._weights) - 1)
        rows = first[:, None] + np.arange(self.points)
        gaps_s = times_s[:, None] - self.times_s[rows]
        basis = self._weights[first]
        basis[:, 1:] *= np.cumprod(gaps_s[:, :-1], axis=1)
        basis[:, :-1] *= np.cumprod(gaps_s[:, :0:-1], axis=1)[:, ::-1]
        return np.asarray(np.einsum("ij,ijk->ik", basis, self.values[rows]))


class TabulatedOrbit:
    """An orbit given as a table, from a CPF, SP3 or OEM file."""

    def __init__(
        self, target: Target, provenance: Provenance, produced: Instant, base: Instant, table: Table
    ) -> None:
        """The table has Earth-fixed positions, by seconds from `base`."""
        self.target, self.provenance, self._produced = target, provenance, produced
        self.start, self.end = base.plus(table.times_s[0]), base.plus(table.times_s[-1])
        self._base, self._table = base, table

    def positions_m(self, base: Instant, offsets_s: Floats) -> Floats:
        require_span(self, base, offsets_s)
        return self._table.at(base.since(self._base) + offsets_s)

    def staleness_s(self, base: Instant, offsets_s: Floats) -> Floats:
        # Near its ends a table cannot centre its polynomial, so an overlapping one goes first.
        times_s, nodes_s = base.since(self._base) + offsets_s, self._table.times_s
        half = self._table.points // 2
        at_edge = (times_s < nodes_s[half - 1]) | (times_s > nodes_s[-half])
        return base.since(self._produced) + TABLE_RANK_S * np.where(at_edge, 0.5, 1.0)

    def followed_by(self, other: "TabulatedOrbit") -> "TabulatedOrbit | None":
        """Both tables joined, if `other` is the same analysis centre's next: days end at 23:45."""
        mine, theirs = self._table, other._table
        step_s, gap_s = mine.times_s[-1] - mine.times_s[-2], other.start.since(self.end)
        if not (
            replace(other.provenance, epoch=self.provenance.epoch) == self.provenance
            and other.start == other.provenance.epoch  # or a manoeuvre parted them
            and abs(theirs.times_s[1] - theirs.times_s[0] - step_s) < 1.5
            and -_MOST_OVERLAP_STEPS * step_s <= gap_s <= step_s + 1.5
        ):
            return None
        later_s = theirs.times_s + other._base.since(self._base)
        kept = mine.times_s < later_s[0] - step_s / 2
        times_s = np.concatenate([mine.times_s[kept], later_s])
        table = Table(times_s, np.vstack([mine.values[kept], theirs.values]), theirs.points)
        return TabulatedOrbit(self.target, other.provenance, other._produced, self._base, table)
