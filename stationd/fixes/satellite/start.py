"""A target's state in closed form, from what several instruments saw at once."""

from collections.abc import Mapping, Sequence

import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.site import Site
from stationd.earth.units import Floats
from stationd.errors import FixError
from stationd.fixes.arcs import Arc, Kind
from stationd.fixes.circular import Circles
from stationd.fixes.geometry import carried_m_s, dot, norm, unit

_LEAST_WIDTH = 0.05  # of a network, as a share of its length


def stations_of(arcs: Sequence[Arc], kind: Kind, when: Instant) -> dict[str, Arc]:
    """Each station's arc of this kind that is nearest in time."""
    mine = [arc for arc in arcs if arc.kind is kind]
    return {arc.station: arc for arc in sorted(mine, key=lambda arc: -_away_s(arc, when))}


def best_seen(arcs: Sequence[Arc], times: Sequence[Instant]) -> Instant:
    """The middle of these times, or the time of a station's only range if that range is needed."""
    ranges = stations_of(arcs, Kind.RANGE, middle := times[len(times) // 2])
    once = [arc for arc in ranges.values() if len(arc) == 1]
    return once[0].start if once and len(ranges) - len(once) < 3 else middle


def _away_s(arc: Arc, when: Instant) -> float:
    return max(arc.start.since(when), when.since(arc.end))


def require_spread(names: Sequence[str], sites: Mapping[str, Site]) -> None:
    toward = unit(np.array([sites[name].xyz_m for name in names]))
    length = np.linalg.svd(toward - toward.mean(axis=0), compute_uv=False)[0]
    if np.linalg.svd(toward, compute_uv=False)[2] <= _LEAST_WIDTH * length + 1e-7:
        raise FixError(
            f"stations {', '.join(sorted(names))} stand in a line, so they cannot tell one side "
            "of it from the other; add a station off that line"
        )


def dilution(station_m: Floats, xyz_m: Floats) -> float:
    """The dilution of precision: the ratio of position to range error, and of velocity to rate."""
    singular = np.linalg.svd(unit(xyz_m - station_m), compute_uv=False)
    return float(np.sqrt((1 / np.maximum(singular, 1e-12) ** 2).sum()))


def trilaterated_m(station_m: Floats, ranges_m: Floats) -> Floats:
    """Of the two points that fit the ranges, the one above ground.

    A network of stations is too flat for a linear solution.
    """
    centre_m = station_m.mean(axis=0)
    axes = np.linalg.svd(station_m - centre_m)[2]
    level_m = (station_m - centre_m) @ axes[:2].T
    squares_m2 = dot(level_m, level_m) - ranges_m**2
    beneath_m = np.linalg.lstsq(2 * level_m, squares_m2 - squares_m2.mean())[0]
    above_m2 = float(np.mean(ranges_m**2 - dot(level_m - beneath_m, level_m - beneath_m)))
    up = axes[2] * np.sign(axes[2] @ centre_m)
    return np.asarray(centre_m + beneath_m @ axes[:2] + np.sqrt(max(above_m2, 1e10)) * up)


def closed_form(
    arcs: Sequence[Arc], sites: Mapping[str, Site], epoch: Instant
) -> tuple[Floats, Floats] | None:
    """Position and velocity, if there are three ranges, two directions, or one of each."""
    ranges, counts, directions = (stations_of(arcs, kind, epoch) for kind in Kind)
    if len(ranges) >= 3:
        three = dict(sorted(ranges.items(), key=lambda pair: _away_s(pair[1], epoch))[:3])
        near = {name: arc for name, arc in ranges.items() if _away_s(arc, epoch) <= 1}
        return _from_ranges(three | near, counts, sites, epoch)

    def position_m(when: Instant) -> Floats | None:
        for name in sorted(ranges.keys() & directions.keys()):
            return sites[name].xyz_m + at(ranges[name], when) * at(directions[name], when)
        if len(directions) < 2:
            return None
        toward = [at(arc, when) for arc in directions.values()]
        across = np.array([np.eye(3) - np.outer(each, each) for each in toward])
        feet_m = np.einsum("nij,nj->ni", across, [sites[name].xyz_m for name in directions])
        return np.asarray(np.linalg.lstsq(np.vstack(list(across)), feet_m.ravel())[0])

    before_m, after_m = position_m(epoch.plus(-0.5)), position_m(epoch.plus(0.5))
    if before_m is None or after_m is None:
        return None
    return (before_m + after_m) / 2, after_m - before_m


def _from_ranges(
    ranges: Mapping[str, Arc], counts: Mapping[str, Arc], sites: Mapping[str, Site], epoch: Instant
) -> tuple[Floats, Floats]:
    station_m = np.array([sites[name].xyz_m for name in ranges])
    xyz_m = trilaterated_m(station_m, np.array([at(arc, epoch) for arc in ranges.values()]))
    rates_m_s = {name: at(arc, epoch) for name, arc in counts.items() if not arc.bias_sigma}
    for name, arc in ranges.items():
        if len(arc) > 1:
            rates_m_s[name] = at(arc, epoch.plus(0.5)) - at(arc, epoch.plus(-0.5))
    # Where the rates are too few, the target is taken to keep its height.
    rows = [*(unit(xyz_m - sites[name].xyz_m) for name in rates_m_s), 0.01 * unit(xyz_m)]
    return xyz_m, np.asarray(np.linalg.lstsq(np.array(rows), np.array([*rates_m_s.values(), 0]))[0])


def at(arc: Arc, when: Instant) -> Floats:
    """Interpolates an arc from its twelve nearest measurements."""
    times_s = arc.since(when)
    near = np.abs(times_s).argsort()[: max(12, int((np.abs(times_s) < 10).sum()))]
    values = arc.values[near] ** 2 if arc.kind is Kind.RANGE else arc.values[near]
    scale_s = max(float(np.abs(times_s[near]).max()), 1)
    powers = np.vander(times_s[near] / scale_s, min(len(near), 3), increasing=True)
    here = np.linalg.lstsq(powers, values)[0][0]
    if arc.kind is Kind.DIRECTION:
        return unit(here)
    return np.asarray(np.sqrt(np.abs(here)) if arc.kind is Kind.RANGE else here)


def state_on(circle: Circles, epoch: Instant) -> tuple[Floats, Floats]:
    before_m, after_m = circle.positions_m(epoch.since(circle.epoch) + np.array([-0.5, 0.5]))[0]
    return (before_m + after_m) / 2, after_m - before_m


def moved(state: tuple[Floats, Floats], xyz_m: Floats) -> tuple[Floats, Floats]:
    """The state at a nearby position, with the same vertical and horizontal speeds."""
    inertial_m_s, was_up, up = state[1] + carried_m_s(state[0]), unit(state[0]), unit(xyz_m)
    climb_m_s = dot(inertial_m_s, was_up)
    level_m_s = inertial_m_s - climb_m_s * was_up
    level_m_s = unit(level_m_s - dot(level_m_s, up) * up) * norm(level_m_s)
    return xyz_m, level_m_s + climb_m_s * up - carried_m_s(xyz_m)
