"""Positions interpolated in a table."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stationd.earth.instant import Instant
from stationd.earth.units import Floats
from stationd.formats.cpf import Cpf
from stationd.formats.target import Target
from stationd.orbits.orbit import Provenance, require_span

POINTS = 10
_GAP_STEPS = 3.5
_BLOCK = 20_000
# Any table beats any element set, and among tables the one made last is best.
_TABLE_BONUS_S = 1e12


class TabulatedOrbit:
    """A ten-point Lagrange polynomial centred on each time, as the ILRS prescribes."""

    def __init__(
        self,
        target: Target,
        provenance: Provenance,
        produced: Instant,
        base: Instant,
        offsets_s: Floats,
        xyz_m: Floats,
    ) -> None:
        self.target, self.provenance, self._produced = target, provenance, produced
        self.start, self.end = base.plus(offsets_s[0]), base.plus(offsets_s[-1])
        self._base, self._offsets_s, self._xyz_m = base, offsets_s, xyz_m
        windows = sliding_window_view(offsets_s, POINTS)
        gaps_s = windows[:, :, None] - windows[:, None, :] + np.eye(POINTS)
        self._weights = 1 / gaps_s.prod(axis=2)

    def positions_m(self, base: Instant, offsets_s: Floats) -> Floats:
        require_span(self, base, offsets_s)
        times_s = base.since(self._base) + offsets_s
        blocks = range(0, max(len(times_s), 1), _BLOCK)
        return np.concatenate([self._interpolate(times_s[at : at + _BLOCK]) for at in blocks])

    def staleness_s(self, base: Instant, offsets_s: Floats) -> Floats:
        # Near its ends a table cannot centre its polynomial, so an overlapping one goes first.
        times_s = base.since(self._base) + offsets_s
        half = POINTS // 2
        at_edge = (times_s < self._offsets_s[half - 1]) | (times_s > self._offsets_s[-half])
        return base.since(self._produced) - _TABLE_BONUS_S * np.where(at_edge, 0.5, 1.0)

    def _interpolate(self, times_s: Floats) -> Floats:
        after = np.searchsorted(self._offsets_s, times_s, side="right")
        first = np.clip(after - POINTS // 2, 0, len(self._weights) - 1)
        rows = first[:, None] + np.arange(POINTS)
        gaps_s = times_s[:, None] - self._offsets_s[rows]
        basis = self._weights[first]
        basis[:, 1:] *= np.cumprod(gaps_s[:, :-1], axis=1)
        basis[:, :-1] *= np.cumprod(gaps_s[:, :0:-1], axis=1)[:, ::-1]
        return np.asarray(np.einsum("ij,ijk->ik", basis, self._xyz_m[rows]))


def cpf_orbits(cpf: Cpf) -> list[TabulatedOrbit]:
    """One orbit for each unbroken stretch that is long enough to interpolate in."""
    if len(cpf.offsets_s) < POINTS:
        return []
    provenance = Provenance(
        "cpf", cpf.start, cpf.provider, cpf.sequence, cpf.com_offset_m, cpf.com_applied
    )
    steps_s = np.diff(cpf.offsets_s)
    cuts = np.flatnonzero(steps_s > _GAP_STEPS * np.median(steps_s)) + 1
    return [
        TabulatedOrbit(cpf.target, provenance, cpf.produced, cpf.base, offsets_s, xyz_m)
        for offsets_s, xyz_m in zip(
            np.split(cpf.offsets_s, cuts), np.split(cpf.xyz_m, cuts), strict=True
        )
        if len(offsets_s) >= POINTS
    ]
