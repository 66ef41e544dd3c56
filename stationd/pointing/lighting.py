"""Whether the Sun lights a target during its passes, and how dark the site's sky is."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.orientation import spin
from stationd.earth.site import Site, az_el_deg
from stationd.earth.sun import sun_clearance, sun_itrf_m
from stationd.earth.units import EARTH_RADIUS_M, EARTH_SPIN_RAD_S, Floats, Ints
from stationd.orbits.fleet import Fleet
from stationd.orbits.orbit import Positions
from stationd.pointing.passes import Pass
from stationd.pointing.stretches import smooth_stretches, spread_s

DARK_SUN_EL_DEG = -6.0
# The Sun's centre, by geometric elevation. At the first, its refracted upper limb sets.
_SKIES = (-0.833, "day"), (-6.0, "civil"), (-12.0, "nautical"), (-18.0, "astronomical")
_STEP_S = 300.0
_NEAR_LIMB = 12.0  # radii of the Sun; from further off, no shadow comes and goes within a step
_BATCH_S = 2e7


class Span(NamedTuple):
    """A stretch of time."""

    start: Instant
    end: Instant


@dataclass(frozen=True)
class Lighting:
    """How one pass is lit. A target is in shadow when the Earth hides the Sun's centre from it."""

    shadows: list[Span]
    visible: list[Span]  # sunlit, while the Sun is low enough at the site
    light: str  # sunlit, shadow or partly
    sun_el_deg: float  # at the culmination

    @property
    def twilight(self) -> str:
        for el_deg, name in _SKIES:
            if self.sun_el_deg > el_deg:
                return name
        return "night"


def light_passes(
    orbits: Sequence[Positions], passes: Sequence[Sequence[Pass]], site: Site
) -> list[list[Lighting]]:
    """The lighting of each pass of each orbit."""
    return [
        lit for part in _batches(passes) for lit in _light_batch(orbits[part], passes[part], site)
    ]


def _batches(passes: Sequence[Sequence[Pass]]) -> Iterator[slice]:
    first, total_s = 0, 0.0
    for index, mine in enumerate(passes, 1):
        total_s += sum(each.set.since(each.rise) for each in mine)
        if total_s > _BATCH_S or index == len(passes):
            yield slice(first, index)
            first, total_s = index, 0.0


def _light_batch(
    orbits: Sequence[Positions], passes: Sequence[Sequence[Pass]], site: Site
) -> list[list[Lighting]]:
    every = [each for mine in passes for each in mine]
    if not every:
        return [[] for _ in passes]
    start, end = Instant(min(p.rise.ps for p in every)), Instant(max(p.set.ps for p in every))
    fleet, sun_m = Fleet(orbits, start, end), _sun_path(start, end)
    target = np.arange(len(passes)).repeat([len(mine) for mine in passes])
    instants = (when for each in every for when in (each.rise, each.culmination, each.set))
    rise_s, top_s, set_s = np.array([when.since(start) for when in instants]).reshape(-1, 3).T

    def hidden(which: Ints, times_s: Floats) -> Floats:
        xyz_m = fleet.positions_m(target[which], times_s)
        xyz_m[~xyz_m.any(axis=1)] = EARTH_RADIUS_M  # a target that has failed has no direction
        return -sun_clearance(xyz_m, sun_m(times_s))

    def sun_el_deg(times_s: Floats) -> Floats:
        return az_el_deg(site.to_enu(sun_m(times_s)))[1]

    def span(from_s: float, until_s: float) -> Span:
        return Span(start.plus(from_s).rounded(3), start.plus(until_s).rounded(3))

    shadows: list[list[Span]] = [[] for _ in every]
    found = smooth_stretches(hidden, *spread_s(rise_s, set_s, _STEP_S), _NEAR_LIMB)
    for at, from_s, until_s in zip(*(each.tolist() for each in found[:3]), strict=True):
        first, last = span(from_s, until_s)
        first = every[at].rise if from_s == rise_s[at] else first
        shadows[at].append(Span(first, every[at].set if until_s == set_s[at] else last))
    # A second more at each end, so that rounding cannot leave a sliver of darkness there.
    window = spread_s(np.array([-1.0]), np.array([end.since(start) + 1]), _STEP_S)
    found = smooth_stretches(lambda _, when_s: sun_el_deg(when_s) - DARK_SUN_EL_DEG, *window, 0.01)
    bright = list(map(span, found.from_s.tolist(), found.until_s.tolist()))
    firsts, lasts = found.until_s.searchsorted(rise_s), found.from_s.searchsorted(set_s)
    glares = (bright[first:last] for first, last in np.column_stack([firsts, lasts]).tolist())
    lit = map(_lighting, every, shadows, glares, sun_el_deg(top_s).tolist())
    return [[next(lit) for _ in mine] for mine in passes]


def _lighting(this: Pass, shadows: list[Span], glares: list[Span], sun_el_deg: float) -> Lighting:
    visible, since = [], this.rise
    for start, end in sorted(shadows + glares) if shadows else glares:
        if since.ps < start.ps:
            visible.append(Span(since, start))
        if since.ps < end.ps:
            since = end
    if since.ps < this.set.ps:
        visible.append(Span(since, this.set))
    light = "shadow" if shadows == [(this.rise, this.set)] else "partly" if shadows else "sunlit"
    return Lighting(shadows, visible, light, sun_el_deg)


def _sun_path(start: Instant, end: Instant) -> Callable[[Floats], Floats]:
    """The Earth-fixed Sun. With the Earth's turning taken out, it runs straight for an hour."""
    hours_s = np.arange(end.since(start) / 3600 + 2) * 3600
    still_m = spin(sun_itrf_m(start, hours_s), EARTH_SPIN_RAD_S * hours_s)

    def sun_m(times_s: Floats) -> Floats:
        between_m = np.column_stack([np.interp(times_s, hours_s, axis) for axis in still_m.T])
        return spin(between_m, -EARTH_SPIN_RAD_S * times_s)

    return sun_m
