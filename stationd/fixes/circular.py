"""Circular orbits that match the measurements, to start a fit that has no prediction."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.site import Site
from stationd.earth.units import EARTH_GM_M3_S2, EARTH_RADIUS_M, EARTH_SPIN_RAD_S, Floats, Ints
from stationd.errors import FixError
from stationd.fixes.arcs import Arc, Kind
from stationd.fixes.closest import closest_approach
from stationd.fixes.geometry import dot, norm, unit
from stationd.fixes.sightings import at_radius_m

J2 = 1.08263e-3
_LOWEST_M, _HIGHEST_M = EARTH_RADIUS_M + 150e3, 60_000e3
_HEADINGS = 60
_PHASE_STEP_RAD = 0.03
_MOST_RADII = 1500
_POINTS_SCORED = 8
_BLOCK = 20_000


@dataclass(frozen=True)
class Circles:
    """Many circular orbits, in the inertial frame that matches the Earth's at `epoch`."""

    epoch: Instant
    outward: Floats
    forward: Floats
    radius_m: Floats

    def __getitem__(self, which: slice | Ints | list[int]) -> "Circles":
        return Circles(self.epoch, self.outward[which], self.forward[which], self.radius_m[which])

    @property
    def turn_rad_s(self) -> Floats:
        return np.sqrt(EARTH_GM_M3_S2 / self.radius_m**3)

    @property
    def cos_inclination(self) -> Floats:
        return np.asarray(np.cross(self.outward, self.forward)[..., 2], np.float64)

    def positions_m(self, times_s: Floats) -> Floats:
        """Earth-fixed positions for each orbit and time, with the node's drift under J2."""
        phases = np.outer(self.turn_rad_s, times_s)
        flat = np.cos(phases)[..., None] * self.outward[:, None]
        flat += np.sin(phases)[..., None] * self.forward[:, None]
        drift = -1.5 * J2 * (EARTH_RADIUS_M / self.radius_m) ** 2 * self.cos_inclination
        level = (flat[..., 0] + 1j * flat[..., 1]) * np.exp(
            1j * (drift[:, None] * phases - EARTH_SPIN_RAD_S * times_s)
        )
        return np.stack([level.real, level.imag, flat[..., 2]], -1) * self.radius_m[:, None, None]


def miss_m(arc: Arc, station_m: Floats, before_m: Floats, after_m: Floats) -> Floats:
    """Roughly how far each of many orbits is from an arc. Positions are 1 s apart."""
    sight_m = (before_m + after_m) / 2 - station_m
    if arc.kind is Kind.DIRECTION:
        misses_m = norm(unit(sight_m) - arc.values) * norm(sight_m)
    elif arc.kind is Kind.RANGE:
        misses_m = norm(sight_m) - arc.values
    else:
        rates_m_s = dot(unit(sight_m), after_m - before_m) - arc.values
        if arc.bias_sigma > 0:
            rates_m_s -= rates_m_s.mean(axis=-1, keepdims=True)
        misses_m = rates_m_s * norm(sight_m) / np.maximum(norm(after_m - before_m), 100)
    hidden_m = np.minimum(dot(sight_m, unit(station_m)), 0)
    return np.asarray(np.sqrt(np.mean(misses_m**2 + hidden_m**2, axis=-1)))


def likely_circles(
    anchor: Arc, arcs: Sequence[Arc], sites: Mapping[str, Site], most: int
) -> Iterator[Circles]:
    """The distinct circular orbits through the anchor that come nearest to all the arcs."""
    span_s = max(max(abs(each.since(anchor.middle)[[0, -1]])) for each in arcs)
    circles = _through(anchor, sites[anchor.station], span_s)
    scores = np.zeros(len(circles.radius_m))
    for arc in (each.thinned(_POINTS_SCORED) for each in arcs):
        times_s = arc.since(circles.epoch)
        for at in range(0, len(scores), _BLOCK):
            some = circles[at : at + _BLOCK]
            ends_m = some.positions_m(times_s - 0.5), some.positions_m(times_s + 0.5)
            scores[at : at + _BLOCK] += miss_m(arc, sites[arc.station].xyz_m, *ends_m) ** 2
    for _ in range(most):
        if not np.isfinite(scores).any():
            return
        best = circles[[int(np.nanargmin(scores))]]
        yield best
        alike = norm(circles.forward - best.forward) < 0.3
        alike &= norm(circles.outward - best.outward) < 0.02
        scores[alike & (np.abs(circles.turn_rad_s - best.turn_rad_s) * span_s < 1)] = np.inf


def _through(arc: Arc, site: Site, span_s: float) -> Circles:
    if arc.kind is Kind.DIRECTION:
        found = by_sky_motion(arc, site)
        radii_m = _radii_m(found.radius_m[0] * 0.95, found.radius_m[0] * 1.05, span_s)
        many = found[np.zeros(len(radii_m), int)]
        return Circles(many.epoch, many.outward, many.forward, radii_m)
    station_m = float(norm(site.xyz_m))
    epoch, range_m = arc.base.plus(arc.times_s[arc.values.argmin()]), float(arc.values.min())
    if arc.kind is Kind.DOPPLER:
        approach = closest_approach(arc, station_m)
        epoch, range_m = approach.time, approach.range_m
    radii_m = _radii_m(station_m + 0.25 * range_m, station_m + 1.05 * range_m, span_s)
    bearings, ways, radii_m = (
        each.ravel()
        for each in np.meshgrid(np.linspace(0, 2 * np.pi, _HEADINGS, False), [1, -1], radii_m)
    )
    cos = np.minimum((station_m**2 + radii_m**2 - range_m**2) / (2 * station_m * radii_m), 1)
    up, east = unit(site.xyz_m), site.axes[0]
    aside = np.outer(np.sin(bearings), east) + np.outer(np.cos(bearings), np.cross(up, east))
    outward = np.outer(cos, up) + np.sqrt(1 - cos**2)[:, None] * aside
    return Circles(epoch, outward, np.cross(up, aside) * ways[:, None], radii_m)


def _radii_m(low_m: float, high_m: float, span_s: float) -> Floats:
    """Trial radii, spaced so finely that no number of revolutions to the farthest arc is missed."""
    low_m = max(low_m, _LOWEST_M)
    turns = np.sqrt(EARTH_GM_M3_S2 / np.array([low_m, max(high_m, low_m)]) ** 3)
    count = np.clip((turns[0] - turns[1]) * span_s / _PHASE_STEP_RAD, 15, _MOST_RADII)
    return np.asarray(
        (EARTH_GM_M3_S2 / np.linspace(turns[0], turns[1], int(count)) ** 2) ** (1 / 3)
    )


def by_sky_motion(arc: Arc, site: Site) -> Circles:
    """The circular orbit whose height explains the angular rate of the sightings."""
    half_s = float(arc.times_s[-1] - arc.times_s[0]) / 2
    radii_m = np.geomspace(_LOWEST_M, _HIGHEST_M, 3000)
    ends = []
    for direction, turn_rad in zip(arc.values[[0, -1]], (-half_s, half_s), strict=True):
        x, y, z = unit(at_radius_m(site.xyz_m, direction, radii_m)).T
        level = (x + 1j * y) * np.exp(1j * EARTH_SPIN_RAD_S * turn_rad)
        ends.append(np.column_stack([level.real, level.imag, z]))
    too_far = norm(ends[1] - ends[0]) > 2 * np.sin(half_s * np.sqrt(EARTH_GM_M3_S2 / radii_m**3))
    with suppress(IndexError):
        at = np.flatnonzero(too_far[1:] & ~too_far[:-1])[[0]]
        outward, forward = unit(ends[1] + ends[0])[at], unit(ends[1][at] - ends[0][at])
        return Circles(arc.middle, outward, forward, radii_m[at])
    raise FixError(
        "the sightings do not move as a satellite in a round orbit would; give --predictions"
    )
