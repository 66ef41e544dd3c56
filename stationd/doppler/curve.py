"""A pass's Doppler curve, fitted for the time bias and the transmitter's offset and drift."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stationd.doppler.counts import INTERVAL_S, Count, Downlink
from stationd.earth import radio
from stationd.earth.units import LIGHT_M_S, Floats
from stationd.fixes.bias import EPOCH_SIGMA_S, OrbitBias
from stationd.fixes.least_squares import solve
from stationd.pointing.looks import length
from stationd.pointing.track import DOWNLINK_M, GEOMETRIC, Track

_PRIOR_SIGMAS = np.array([1.0, 20_000.0, 0.1])  # s, Hz, Hz/s
_LEAST_NOISE_HZ = 0.03


def doppler_shift_hz(frequency_hz: float, range_rate_m_s: Floats) -> Floats:
    """The received minus the sent frequency, one way: positive while the target approaches."""
    return -frequency_hz * range_rate_m_s / LIGHT_M_S


def mean_rate_m_s(track: Track, starts_s: Floats, zenith_m: float = 0.0) -> Floats:
    """The predicted range rate over each count, with light time and any troposphere."""
    edges_s = np.concatenate([starts_s, starts_s + INTERVAL_S])
    path_m = track.values(edges_s, DOWNLINK_M)
    if zenith_m:
        enu_m = track.values(edges_s, GEOMETRIC)
        path_m = path_m + zenith_m * radio.mapping(enu_m[:, 2] / length(enu_m))
    return (path_m[len(starts_s) :] - path_m[: len(starts_s)]) / INTERVAL_S


@dataclass(frozen=True)
class Curve:
    """A fitted Doppler curve: the orbit's time bias, and the transmitter's offset and drift."""

    bias: OrbitBias
    epoch_s: float
    offset_hz: float  # the transmitter's frequency minus the nominal one, at `epoch_s`
    drift_hz_s: float
    rms_hz: float

    def offset_at_hz(self, offset_s: float) -> float:
        return self.offset_hz + self.drift_hz_s * (offset_s - self.epoch_s)

    def range_rate_m_s(self, count: Count, downlink: Downlink) -> float:
        sent_hz = downlink.frequency_hz + self.offset_at_hz(count.middle_s)
        return LIGHT_M_S * (1 - count.received_hz(downlink) / sent_hz)


def fit_curve(track: Track, downlink: Downlink, counts: Sequence[Count]) -> Curve:
    starts_s = np.array([count.start_s for count in counts])
    shifts_hz = downlink.beat_hz - np.array([count.cycles for count in counts]) / INTERVAL_S
    since_s = starts_s - starts_s[0]

    def misfit(values: Floats) -> tuple[Floats, Floats]:
        late_s, offsets_hz = starts_s - values[0], values[1] + values[2] * since_s
        rates = mean_rate_m_s(track, late_s, downlink.zenith_m)
        modelled_hz = offsets_hz * (1 - rates / LIGHT_M_S)
        modelled_hz += doppler_shift_hz(downlink.frequency_hz, rates)
        by_time = doppler_shift_hz(
            downlink.frequency_hz, mean_rate_m_s(track, late_s - 0.1, downlink.zenith_m) - rates
        )
        return shifts_hz - modelled_hz, np.column_stack([by_time / 0.1, since_s**0, since_s])

    fit = solve(misfit, np.zeros(3), np.full(len(counts), _LEAST_NOISE_HZ), _PRIOR_SIGMAS)
    time_s, offset_hz, drift_hz_s = fit.values.tolist()
    bias = OrbitBias(time_s, math.hypot(fit.sigmas[0], EPOCH_SIGMA_S), len(counts))
    rms_hz = float(np.sqrt(np.mean(np.square(fit.residuals))))
    return Curve(bias, counts[0].middle_s, offset_hz, drift_hz_s, rms_hz)
