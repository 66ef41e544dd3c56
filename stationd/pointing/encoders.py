"""What a sweep of one axis says of its encoder: stuck bits, jumps and reversals."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from stationd.earth.units import Floats

_MOST_BITS = 28
_FEWEST_VALUES = 40  # the chance that a good bit never changes in this many is 1e-10
_JUMP_SIGMAS = 10.0
_JUMP_COUNTS = 3.0
_LEAST_JUMP_DEG = 0.002
_ONE_EVENT_S = 1.5  # a servo's answer to a false reading belongs to the same event


@dataclass(frozen=True)
class Flaw:
    """One fault found in an encoder."""

    kind: Literal["stuck bit", "jump", "reversal", "no motion"]
    at_deg: float | None
    size_deg: float
    bit: int | None = None  # 0 is the least significant


@dataclass(frozen=True)
class Diagnosis:
    """The result of a sweep: the encoder's resolution and its faults."""

    readings: int
    resolution_deg: float | None
    bits: int | None  # None for an encoder whose turn is no power of two
    flaws: list[Flaw]


def diagnose(
    times_s: Floats, commanded_deg: Floats, read_deg: Floats, bits: int | None = None
) -> Diagnosis:
    """Finds an encoder's faults from a sweep, whose commanded angles must be smooth.

    Without `bits`, a stuck least significant bit cannot be seen.
    """
    values_deg = np.unique(read_deg)
    if len(values_deg) < 2:
        flaw = Flaw("no motion", float(values_deg[0]), float(np.ptp(commanded_deg)))
        return Diagnosis(len(read_deg), None, bits, [flaw])
    bits = bits or _bits_seen(values_deg)
    resolution_deg = 360 / 2**bits if bits else _common_step_deg(values_deg)
    stuck = _stuck_bits(values_deg, bits, float(np.ptp(commanded_deg))) if bits else []
    # A stuck bit makes jumps of its own all along the travel, which would hide any others.
    coarse_deg = resolution_deg * _JUMP_COUNTS + 2 * sum(each.size_deg for each in stuck)
    steps = _bad_steps(times_s, commanded_deg, read_deg, max(coarse_deg, _LEAST_JUMP_DEG))
    return Diagnosis(len(read_deg), resolution_deg, bits, stuck + steps)


def _bits_seen(values_deg: Floats) -> int | None:
    for bits in range(6, _MOST_BITS + 1):
        counts = (values_deg - values_deg[0]) / 360 * 2**bits
        if np.abs(counts - np.rint(counts)).max() < 1e-3:
            return bits
    return None


def _common_step_deg(values_deg: Floats) -> float:
    """The greatest common divisor of the steps, for a controller that gives degrees or tenths."""
    return float(np.gcd.reduce(np.rint(np.diff(values_deg) * 1e6).astype(np.int64))) / 1e6


def _stuck_bits(values_deg: Floats, bits: int, swept_deg: float) -> list[Flaw]:
    """A stuck bit empties half of each of its cycles, wherever the encoder's zero is."""
    counts = np.rint((values_deg - values_deg[0]) / 360 * 2**bits).astype(np.int64)
    flaws = []
    for bit in range(bits if len(counts) >= _FEWEST_VALUES else 0):
        cycle, weight_deg = 2 << bit, 360 / 2 ** (bits - bit)
        phases = np.unique(counts % cycle)
        empty = np.diff(phases, append=phases[0] + cycle).max()
        if swept_deg > 2 * weight_deg and empty > cycle // 2:
            flaws.append(Flaw("stuck bit", None, weight_deg, bit))
    return flaws


def _bad_steps(
    times_s: Floats, commanded_deg: Floats, read_deg: Floats, least_deg: float
) -> list[Flaw]:
    meant_deg, steps_deg = np.diff(commanded_deg), np.diff(read_deg)
    extra_deg = steps_deg - meant_deg
    scatter_deg = 1.48 * float(np.median(np.abs(extra_deg)))
    limit_deg = max(least_deg, _JUMP_SIGMAS * scatter_deg)
    backward = steps_deg * np.sign(meant_deg) < -max(least_deg, 3 * scatter_deg)
    flaws, last_s = [], -math.inf
    for at in np.flatnonzero((np.abs(extra_deg) > limit_deg) | backward).tolist():
        if times_s[at] - last_s > _ONE_EVENT_S:
            if backward[at]:
                flaws.append(Flaw("reversal", float(read_deg[at]), float(steps_deg[at])))
            elif steps_deg[at]:
                flaws.append(Flaw("jump", float(read_deg[at]), float(extra_deg[at])))
            else:
                flaws.append(Flaw("no motion", float(read_deg[at]), float(extra_deg[at])))
        last_s = times_s[at]
    return flaws
