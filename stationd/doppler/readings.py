"""Turns a cycle counter's readings into changes of range, and combines two frequencies."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stationd.earth.units import LIGHT_M_S, Flags, Floats
from stationd.fixes.arcs import Arc, Kind, overlapping

_LEAST_FREQUENCY_RATIO = 1.2
_GAP_STEPS = 1.5
_NEIGHBOURS = 7
_SLIP_SPREADS = 8
_LEAST_SLIP_CYCLES = 0.5


def range_changes_m(
    cycles: Floats, intervals_s: Floats, reference_hz: float, sent_hz: float, satellite_gate: bool
) -> Floats:
    """Changes of range from `cycles` of the reference minus the received frequency.

    The cycles are counted between time marks from the transmitter's clock or the station's.
    """
    wavelength_m = LIGHT_M_S / (reference_hz if satellite_gate else sent_hz)
    return wavelength_m * (cycles - (reference_hz - sent_hz) * intervals_s)


def unwrapped(readings: Floats, modulus: float | None = None) -> Floats:
    """The cycles between the readings of a counter that wraps to zero when it is full.

    If the counter's size is not given, it is taken as the power of two or of ten that makes the
    counts smoothest.
    """
    steps = np.diff(readings)
    if not (steps < 0).any():
        return steps
    top = max(float(readings.max()), 1) + 1
    sizes = [modulus] if modulus else [base ** math.ceil(math.log(top, base)) for base in (2, 10)]
    return min((steps % size for size in sizes), key=lambda each: np.abs(np.diff(each)).sum())


def in_lock(times_s: Floats, cycles: Floats) -> Flags:
    """Which counts, between readings at these times, span neither a gap nor a jump."""
    intervals_s = np.diff(times_s)
    sound: Flags = intervals_s < _GAP_STEPS * np.median(intervals_s)
    if len(cycles) < 2 * _NEIGHBOURS:
        return sound
    # A jump bends the curve at its own count, twice as much as at either neighbour's.
    middles_s, rates_hz = times_s[:-1] + intervals_s / 2, cycles / intervals_s
    share = (middles_s[1:-1] - middles_s[:-2]) / (middles_s[2:] - middles_s[:-2])
    bends = rates_hz[1:-1] - (1 - share) * rates_hz[:-2] - share * rates_hz[2:]
    bends *= intervals_s[1:-1]
    usual = np.median(sliding_window_view(np.pad(bends, 3, "reflect"), _NEIGHBOURS), axis=1)
    jumps = np.abs(bends - usual)
    limit = max(_SLIP_SPREADS * 1.5 * float(np.median(jumps)), _LEAST_SLIP_CYCLES)
    peaks = jumps >= sliding_window_view(np.pad(jumps, 1), 3).max(axis=1)
    sound[1:-1] &= ~(peaks & (jumps > limit + 0.25 * np.abs(usual)))
    return sound


def without_ionosphere(arcs: Sequence[Arc]) -> list[Arc]:
    """Joins the two channels of each pass that was counted on two frequencies at once."""
    kept: list[Arc | None] = list(arcs)
    for members in overlapping(arcs):
        radio = [at for at in members if arcs[at].kind is Kind.DOPPLER and arcs[at].frequency_hz]
        for one, other in combinations(radio, 2):
            if kept[one] is arcs[one] and kept[other] is arcs[other]:
                joined = _joined(arcs[one], arcs[other])
                if joined is not None:
                    kept[one], kept[other] = joined, None
    return [arc for arc in kept if arc is not None]


def _joined(one: Arc, other: Arc) -> Arc | None:
    low, high = sorted((one, other), key=lambda arc: arc.frequency_hz or 0)
    assert low.frequency_hz
    assert high.frequency_hz
    ratio = high.frequency_hz / low.frequency_hz
    if low.station != high.station or low.target is None or ratio < _LEAST_FREQUENCY_RATIO:
        return None
    # The times of both edges, in milliseconds, as one number to match by.
    keys = [
        (arc.since(high.base) * 1000).round()
        + 1j * (0 if arc.intervals_s is None else (arc.intervals_s * 1000).round())
        for arc in (high, low)
    ]
    _, in_high, in_low = np.intersect1d(keys[0], keys[1], return_indices=True)
    if 2 * len(in_high) < len(high):
        return None
    share = ratio**2 / (ratio**2 - 1)
    return replace(
        high[in_high],
        values=share * high.values[in_high] + (1 - share) * low.values[in_low],
        sigma=math.hypot(share * high.sigma, (1 - share) * low.sigma),
        ionosphere_sigma_m=0.0,
    )
