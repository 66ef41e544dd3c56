"""A phase-locked receiver and its divider: one pulse for every so many cycles of the beat."""

import math

import numpy as np

from stationd.earth.units import LIGHT_M_S, PS_PER_S
from stationd_sim.scenario import Scenario
from stationd_sim.sky import DOWNLINK_M, Sight

_PHASE_NOISE_CYCLES = 0.01
_WANDER_CYCLES_IN_1_S = 0.01


class Receiver:
    """A Doppler receiver, whose reference is `beat_hz` above the beacon's nominal frequency."""

    def __init__(self, scenario: Scenario, random: np.random.Generator) -> None:
        self._scenario, self._random = scenario, random
        self._wander = 0.0
        self._phase: tuple[float, float, float, float] | None = None

    def cycles(self, time_s: float) -> float | None:
        """The beat's phase, at a time within the span last asked for."""
        if self._phase is None:
            return None
        from_s, first, rate, curve = self._phase
        after_s = time_s - from_s
        return (
            first
            + after_s * (rate + after_s * curve / 2)
            + self._random.normal(0, _PHASE_NOISE_CYCLES)
        )

    def pulses_ps(self, sight: Sight | None, from_s: float, to_s: float) -> list[int]:
        self._phase = None
        if not (sight and sight.satellite.frequency_hz and to_s > from_s):
            return []
        scenario, span_s = self._scenario, to_s - from_s
        times_s = np.array([from_s, from_s + span_s / 2, to_s])
        delays_s = sight.truth(times_s)[:, DOWNLINK_M] / LIGHT_M_S
        sent_s = times_s - delays_s - sight.since_s
        oscillator = sent_s * (
            scenario.frequency_offset_hz + sent_s * scenario.frequency_drift_hz_s / 2
        )
        cycles = scenario.beat_hz * times_s + sight.satellite.frequency_hz * delays_s - oscillator
        step = self._random.normal(0, _WANDER_CYCLES_IN_1_S * math.sqrt(span_s))
        first, middle, last = (cycles + self._wander + np.array([0, step / 2, step])).tolist()
        self._wander += step

        # Over a fraction of a second the phase is a parabola.
        rate, curve = (
            (4 * middle - 3 * first - last) / span_s,
            4 * (first - 2 * middle + last) / span_s**2,
        )
        pulses_ps, self._phase = [], (from_s, first, rate, curve)
        for index in range(int(first // scenario.divider) + 1, int(last // scenario.divider) + 1):
            gain = index * scenario.divider - first + self._random.normal(0, _PHASE_NOISE_CYCLES)
            after_s = 2 * gain / (rate + math.sqrt(rate * rate + 2 * curve * gain))
            pulses_ps.append(round((from_s + after_s) * PS_PER_S))
        return pulses_ps
