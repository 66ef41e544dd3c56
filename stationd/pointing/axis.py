"""What one axis can do, and the nearest thing to a wanted motion that it can do."""

import math
from dataclasses import dataclass

import numpy as np

from stationd.earth.units import Flags, Floats

_ROUNDING = 1 + 1e-6


@dataclass(frozen=True)
class Axis:
    """The limits of one mount axis: travel, rate and acceleration."""

    low_deg: float
    high_deg: float
    max_rate_deg_s: float
    acceleration_deg_s2: float

    def move_s(self, distance_deg: float) -> float:
        """The time that a move takes, from rest to rest."""
        rate, push, distance_deg = self.max_rate_deg_s, self.acceleration_deg_s2, abs(distance_deg)
        if distance_deg < rate * rate / push:
            return 2 * math.sqrt(distance_deg / push)
        return distance_deg / rate + rate / push

    def held(self, angle_deg: float) -> float:
        return min(max(angle_deg, self.low_deg), self.high_deg)

    def turns(self, low_deg: float, high_deg: float) -> list[int]:
        """The whole turns, in degrees, that bring any part of that span within the travel."""
        first = math.ceil((self.low_deg - high_deg) / 360 - 1e-9)
        return [
            360 * n for n in range(first, math.floor((self.high_deg - low_deg) / 360 + 1e-9) + 1)
        ]


def feasible_deg(wanted_deg: Floats, step_s: float, axis: Axis) -> Floats:
    """The wanted angles, with a short bridge across each stretch that the axis cannot follow.

    A bridge is centred on its stretch, so the axis starts to turn early. The samples must begin and
    end with enough rest to hold any bridge.
    """
    angles_deg = np.clip(wanted_deg, axis.low_deg, axis.high_deg)
    done = 0
    while True:
        steps = np.diff(angles_deg, prepend=angles_deg[0], append=angles_deg[-1]) / step_s
        fast = np.abs(steps) > axis.max_rate_deg_s * _ROUNDING
        bad = fast[1:] | fast[:-1]
        bad |= np.abs(np.diff(steps)) > axis.acceleration_deg_s2 * step_s * _ROUNDING
        if not bad[done:].any():
            return angles_deg
        rates = (steps[1:] + steps[:-1]) / 2
        first = last = done + int(bad[done:].argmax())
        while True:  # until the bridge is centred on all the trouble that it covers
            last += int(np.append(bad[last:], False).argmin()) - 1
            start, end = _shortest_bridge(angles_deg, rates, bad, (first, last), step_s, axis)
            if not (covered := np.flatnonzero(bad[last + 1 : end])).size:
                break
            last += 1 + int(covered[-1])
        times_s = np.linspace(0.0, (end - start) * step_s, end - start + 1)
        angles_deg[start : end + 1] = _bridge_deg(
            angles_deg[[start, end]], rates[[start, end]], times_s, axis
        )
        done = end + 1


def _shortest_bridge(
    angles_deg: Floats,
    rates: Floats,
    bad: Flags,
    trouble: tuple[int, int],
    step_s: float,
    axis: Axis,
) -> tuple[int, int]:
    count, push = len(angles_deg), axis.acceleration_deg_s2
    for reach in (np.arange(1, 200), np.arange(200, count)):  # most bridges are short
        start, end = np.maximum(trouble[0] - reach, 0), np.minimum(trouble[1] + reach, count - 1)
        span_s, ends = (end - start) * step_s, (rates[start], rates[end])
        slowest, fastest = _cruise_range(span_s, ends, axis)
        distance_deg = angles_deg[end] - angles_deg[start]
        fits = ~bad[start] & ~bad[end] & (np.abs(ends[0] - ends[1]) <= push * span_s)
        fits &= _distance_deg(slowest, span_s, ends, push) <= distance_deg
        fits &= distance_deg <= _distance_deg(fastest, span_s, ends, push)
        for at, sign in (start, 1), (end, -1):  # an axis that has to turn back needs room for it
            turning_deg = angles_deg[at] + sign * rates[at] * np.abs(rates[at]) / 2 / push
            fits &= (turning_deg >= axis.low_deg) & (turning_deg <= axis.high_deg)
        if fits.any():
            return int(start[fits.argmax()]), int(end[fits.argmax()])
    return 0, count - 1


def _cruise_range(span_s: Floats, ends: tuple[Floats, Floats], axis: Axis) -> tuple[Floats, Floats]:
    middle, reach = (ends[0] + ends[1]) / 2, axis.acceleration_deg_s2 * span_s / 2
    most = axis.max_rate_deg_s
    return np.maximum(middle - reach, -most), np.minimum(middle + reach, most)


def _distance_deg(
    cruise: Floats, span_s: Floats, ends: tuple[Floats, Floats], push: float
) -> Floats:
    """The length of a move that goes from the first rate to the cruise rate, then to the last."""
    first, last = cruise - ends[0], cruise - ends[1]
    return np.asarray(cruise * span_s - (first * np.abs(first) + last * np.abs(last)) / 2 / push)


def _bridge_deg(ends_deg: Floats, rates: Floats, times_s: Floats, axis: Axis) -> Floats:
    span_s, push, ends = times_s[-1], axis.acceleration_deg_s2, (rates[0], rates[1])
    slowest, fastest = _cruise_range(span_s, ends, axis)
    for _ in range(9):
        trials = np.linspace(slowest, fastest, 65)
        at = int(_distance_deg(trials, span_s, ends, push).searchsorted(np.diff(ends_deg)[0]))
        slowest, fastest = trials[max(at - 1, 0)], trials[min(at, 64)]
    first, last = float(slowest - ends[0]), float(ends[1] - slowest)
    early_s = np.minimum(times_s, abs(first) / push)
    late_s = np.maximum(times_s - span_s + abs(last) / push, 0)
    changes_deg = math.copysign(push / 2, first) * early_s**2 - first * early_s
    changes_deg += math.copysign(push / 2, last) * late_s**2
    angles_deg: Floats = ends_deg[0] + slowest * times_s + changes_deg
    return np.clip(angles_deg, axis.low_deg, axis.high_deg)
