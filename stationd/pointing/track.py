"""A pass's geometry, computed once into piecewise polynomials that are cheap to evaluate."""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.site import Site
from stationd.earth.units import LIGHT_M_S, PS_PER_S, Floats
from stationd.orbits.orbit import Orbit, Positions
from stationd.pointing.looks import down_leg, flight_s, length, up_leg

# Columns. Directions are east-north-up vectors, since azimuth is no polynomial near the zenith.
TRANSMIT = slice(0, 3)  # where to aim a shot fired now
RECEIVE = slice(3, 6)  # where light that arrives now comes from
GEOMETRIC = slice(6, 9)  # where the target is now
FLIGHT_S = 9  # there and back in vacuum, for a shot fired now
DOWNLINK_M = 10  # the path of a signal that arrives now
RANGE_M = 11
_COLUMNS = 12

_DEGREE = 7
_POWERS = np.arange(_DEGREE + 1)
_FIRST_PIECE_S = 60
_MARGIN_S = 30.0  # beyond a pass, for a target that is early or late
_MANY = 2000  # times, from which it pays to go piece by piece
_SHORTEST_PIECE_S = 0.05  # a jump in the source must not be halved for ever
# A fifth of the stated error, for what lies between the points that are checked.
_FLIGHT_TOLERANCE_S = 0.2e-12
_ANGLE_TOLERANCE_RAD = math.radians(0.002 / 3600)

# Nodes at both ends of each piece, so that pieces join. Checks lie midway between the nodes.
_SAMPLES = -np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 1))
_FIT = np.linalg.inv(_SAMPLES[::2, None] ** _POWERS)
_CHECK = _SAMPLES[1::2, None] ** _POWERS


class Look(NamedTuple):
    """The target at one moment. Angles are where to aim a shot, without refraction."""

    az_deg: float
    el_deg: float
    az_rate_deg_s: float
    el_rate_deg_s: float
    ahead_az_deg: float  # point-ahead: the transmit direction minus the receive direction
    ahead_el_deg: float
    flight_s: float
    range_m: float
    range_rate_m_s: float


class Track:
    """A pass's geometry as polynomials in the seconds from `base`.

    The fit is within 1 ps and 0.01″ of the direct computation. With a time bias τ, the target at t
    is the Track at t − τ. That is exact, because nothing else in the geometry depends on the time.
    """

    def __init__(self, base: Instant, edges_s: Floats, coefficients: Floats) -> None:
        self.base, self.edges_s, self.coefficients = base, edges_s, coefficients
        self._edges_s: list[float] = edges_s.tolist()
        self._middles_s, self._halves_s = (edges_s[1:] + edges_s[:-1]) / 2, np.diff(edges_s) / 2
        rates = np.zeros_like(coefficients)
        rates[:, :-1] = coefficients[:, 1:] * _POWERS[1:, None] / self._halves_s[:, None, None]
        self._table = np.concatenate([coefficients, rates], axis=2)

    def values(self, offsets_s: Floats, column: int | slice) -> Floats:
        return self._evaluate(self.coefficients[:, :, column], offsets_s)

    def rates(self, offsets_s: Floats, column: int | slice) -> Floats:
        """The column's change in a second."""
        return self._evaluate(self._table[:, :, _COLUMNS:][:, :, column], offsets_s)

    def look(self, offset_s: float) -> Look:
        edges_s = self._edges_s
        offset_s = min(max(offset_s, edges_s[0]), edges_s[-1])
        piece = min(bisect_right(edges_s, offset_s), len(edges_s) - 1) - 1
        low_s, high_s = edges_s[piece], edges_s[piece + 1]
        u = (2 * offset_s - low_s - high_s) / (high_s - low_s)
        row = (u**_POWERS).dot(self._table[piece]).tolist()
        east, north, up, from_east, from_north, from_up = row[:6]
        east_rate, north_rate, up_rate = row[_COLUMNS : _COLUMNS + 3]
        level = math.hypot(east, north) or 1e-9
        az, el = math.atan2(east, north), math.atan2(up, level)
        level_rate = (east * east_rate + north * north_rate) / level
        return Look(
            math.degrees(az) % 360,
            math.degrees(el),
            math.degrees((north * east_rate - east * north_rate) / level**2),
            math.degrees((level * up_rate - up * level_rate) / (level**2 + up**2)),
            math.remainder(math.degrees(az - math.atan2(from_east, from_north)), 360),
            math.degrees(el - math.atan2(from_up, math.hypot(from_east, from_north))),
            row[FLIGHT_S],
            row[RANGE_M],
            row[_COLUMNS + RANGE_M],
        )

    def _evaluate(self, table: Floats, offsets_s: Floats) -> Floats:
        # Beyond its ends the Track stands still rather than extrapolate.
        offsets_s = np.minimum(np.maximum(offsets_s, self._edges_s[0]), self._edges_s[-1])
        if len(offsets_s) > _MANY and table.ndim == 2 and (offsets_s[1:] >= offsets_s[:-1]).all():
            return self._evaluate_in_order(table, offsets_s)
        pieces = self.edges_s[1:-1].searchsorted(offsets_s, side="right")
        u = (offsets_s - self._middles_s[pieces]) / self._halves_s[pieces]
        powers = np.vander(u, _DEGREE + 1, increasing=True)
        return np.asarray(np.einsum("ij,ij...->i...", powers, table[pieces]))

    def _evaluate_in_order(self, table: Floats, offsets_s: Floats) -> Floats:
        values = np.zeros(len(offsets_s))
        bounds = np.concatenate([[0], offsets_s.searchsorted(self.edges_s[1:-1]), [len(values)]])
        for piece in np.flatnonzero(np.diff(bounds)).tolist():
            part = slice(bounds[piece], bounds[piece + 1])
            u, total = (
                (offsets_s[part] - self._middles_s[piece]) / self._halves_s[piece],
                values[part],
            )
            for coefficient in table[piece, ::-1]:
                total *= u
                total += coefficient
        return values


def direct(orbit: Positions, site: Site, base: Instant, offsets_s: Floats) -> Floats:
    """The Track's columns, computed the slow way."""
    up, down = up_leg(orbit, site, base, offsets_s), down_leg(orbit, site, base, offsets_s)
    enu_m = site.to_enu(orbit.positions_m(base, offsets_s))
    columns = up.enu_m, down.enu_m, enu_m, flight_s(site, up), down.seconds * LIGHT_M_S
    return np.column_stack([*columns, length(enu_m)])


def pass_track(orbit: Orbit, site: Site, start: Instant, end: Instant) -> Track:
    """The Track of a pass, with as much margin as the predictions allow."""
    piece_ps = _FIRST_PIECE_S * PS_PER_S
    first = Instant(start.plus(-_MARGIN_S).ps // piece_ps * piece_ps)
    last = Instant(-(-end.plus(_MARGIN_S).ps // piece_ps) * piece_ps)
    return build_track(orbit, site, max(first, orbit.start), min(last, orbit.end))


def build_track(orbit: Positions, site: Site, start: Instant, end: Instant) -> Track:
    """Fits the pass, halving each piece until it meets the tolerances."""
    base = start.plus(-0.5).rounded()  # a whole second, so that counts and bins line up with UTC
    # Cuts at fixed times, so that two Tracks of one orbit are the same wherever they overlap.
    first_cut_s = _FIRST_PIECE_S - base.ps // PS_PER_S % _FIRST_PIECE_S
    cuts_s = np.arange(first_cut_s, end.since(base) - 1, _FIRST_PIECE_S)
    edges_s = np.array(
        [start.since(base), *cuts_s[cuts_s > start.since(base) + 1], end.since(base)]
    )
    lows_s, highs_s = edges_s[:-1], edges_s[1:]
    done_lows_s, done = [], []
    while len(lows_s):
        middles_s, halves_s = (lows_s + highs_s) / 2, (highs_s - lows_s) / 2
        times_s = middles_s[:, None] + halves_s[:, None] * _SAMPLES
        truth = direct(orbit, site, base, times_s.ravel()).reshape(*times_s.shape, _COLUMNS)
        # Fitting the change within the piece keeps the rounding of large ranges out of it.
        coefficients = _FIT @ (truth[:, ::2] - truth[:, :1])
        coefficients[:, 0] += truth[:, 0]
        errors = np.abs(_CHECK @ coefficients - truth[:, 1::2]).max(axis=1)
        good = (
            (errors[:, FLIGHT_S] < _FLIGHT_TOLERANCE_S)
            & (errors[:, DOWNLINK_M] < _FLIGHT_TOLERANCE_S * LIGHT_M_S)
            & (errors[:, :9].max(axis=1) < _ANGLE_TOLERANCE_RAD * truth[:, 0, RANGE_M])
        ) | (halves_s < _SHORTEST_PIECE_S)
        done_lows_s.append(lows_s[good])
        done.append(coefficients[good])
        lows_s = np.concatenate([lows_s[~good], middles_s[~good]])
        highs_s = np.concatenate([middles_s[~good], highs_s[~good]])
    order = np.argsort(lows_s := np.concatenate(done_lows_s))
    return Track(base, np.append(lows_s[order], edges_s[-1]), np.concatenate(done)[order])
