"""Follows a candidate track through fresh events, and weighs the evidence that it is real."""

import math

import numpy as np

from stationd.earth.units import PS_PER_M, Flags, Floats
from stationd.ranging.model import Prediction, lateness_ps
from stationd.ranging.search import Candidate

_TIME_BIAS_SIGMA_S = 0.03
_ORBIT_SIGMA_PS = 15 * PS_PER_M
_NEIGHBOURHOOD_PS = 15_000.0
_SIGNAL_SIGMAS = 3.5
_SPREADS_PS = (10.0, 1500.0)
_MEMORY_EVENTS = 200  # over which the signal's share and spread are averaged
_GOOD_GAIN = 5.0  # evidence that shows the signal to be still there


class Follower:
    """A Kalman filter on the time bias, and on the remaining residual with two derivatives.

    `evidence` is the log likelihood ratio of signal to noise alone, summed over the events near the
    track. Each event is judged before it updates the filter. For noise alone that ratio is a
    martingale, so the chance that it ever reaches 1/α is at most α (Ville's inequality).
    """

    def __init__(self, model: Prediction, candidate: Candidate, spread_ps: float) -> None:
        self._model, self.spread_ps, self.late_s = model, spread_ps, candidate.late_s
        self.heard_s = float(np.median(candidate.times_s))
        pace = model.pace_rad_s
        sigmas = [_TIME_BIAS_SIGMA_S, *(_ORBIT_SIGMA_PS * pace**power for power in range(3))]
        self._jerk_ps2_s5 = 2 * sigmas[3] ** 2 * pace
        # A square root of the covariance: the prior and a photon differ by eight powers of ten.
        self._state = prior = np.zeros(4)  # the time bias counts from the candidate's
        self._at_s = self.last_good_s = candidate.end_s
        for _ in range(3):  # the time bias also enters squared
            self._root = np.diag(sigmas)
            design = self._design(candidate.times_s)
            prior_ps = self.predict_ps(candidate.times_s) + design @ (prior - self._state)
            self._state = prior
            weights = np.full(len(design), spread_ps**-2)
            self._update(design, candidate.residuals_ps - prior_ps, weights)

        self.evidence = self._gain = 0.0
        self._earlier = candidate.earlier_per_ps * _NEIGHBOURHOOD_PS
        self._later = candidate.later_per_ps * _NEIGHBOURHOOD_PS
        self._signal = len(candidate.times_s) * 0.7  # the best of many trials overstates the signal
        self._seen = self._earlier + self._later + len(candidate.times_s)

    @property
    def time_bias_s(self) -> float:
        return self.late_s + float(self._state[0])

    def predict_ps(self, times_s: Floats) -> Floats:
        return self._predict_ps(times_s, self._design(times_s))

    def follow(self, times_s: Floats, residuals_ps: Floats) -> Flags:
        """Takes the next events, of a second at most, and says which lie on the track."""
        self._advance(float(times_s[-1]))
        design = self._design(times_s)
        off_ps = residuals_ps - self._predict_ps(times_s, design)
        # The filter's own uncertainty, at the middle of the batch.
        doubt_ps2 = float(np.square(design[len(design) // 2] @ self._root).sum())
        width_ps = math.sqrt(self.spread_ps**2 + doubt_ps2)
        reach_ps = max(_NEIGHBOURHOOD_PS, 8 * width_ps)
        distance_ps = np.abs(off_ps)
        near = distance_ps < reach_ps
        if near.any():
            off_ps = off_ps[near]
            chances = self._weigh(off_ps, width_ps, reach_ps)
            weights = chances / (self.spread_ps**2 + (1 - chances) * doubt_ps2)
            design, before = design[near], self._state
            self._update(design, off_ps, weights)
            self._learn(off_ps - design @ (self._state - before), chances)
        return distance_ps < _SIGNAL_SIGMAS * min(width_ps, 2 * self.spread_ps)

    def _weigh(self, off_ps: Floats, width_ps: float, reach_ps: float) -> Floats:
        """Adds to the evidence, and gives each event's chance of being signal."""
        share = min(max(self._signal / self._seen, 0.002), 0.9)
        # Noise is uniform about the track, but at the gate's edge all of it is on one side.
        lopsided = 2 * (max(self._earlier, self._later) + 1) / (self._earlier + self._later + 2)
        peak = share * 2 * reach_ps / (width_ps * math.sqrt(2 * math.pi) * lopsided)
        signal = peak * np.exp(-0.5 * np.square(off_ps / width_ps))
        ratios = signal + (1 - share)
        gain = float(np.log(ratios).sum())
        self.evidence += gain
        self._gain = max(self._gain + gain, 0)
        if self._gain >= _GOOD_GAIN:
            self._gain, self.last_good_s = 0.0, self._at_s
        return np.asarray(signal / ratios)

    def _learn(self, off_ps: Floats, chances: Floats) -> None:
        signal = float(chances.sum())
        keep = math.exp(-signal / _MEMORY_EVENTS)
        memory = min(self._signal, _MEMORY_EVENTS) * keep + 10
        spread_ps2 = (memory * self.spread_ps**2 + chances @ np.square(off_ps)) / (memory + signal)
        self.spread_ps = min(max(math.sqrt(spread_ps2), _SPREADS_PS[0]), _SPREADS_PS[1])
        earlier = float((1 - chances) @ (off_ps < 0))
        self._signal = self._signal * keep + signal
        self._seen = self._seen * keep + len(off_ps)
        self._earlier = self._earlier * keep + earlier
        self._later = self._later * keep + len(off_ps) - signal - earlier

    def _design(self, times_s: Floats) -> Floats:
        design = np.empty((len(times_s), 4))
        design[:, 0] = -self._model.rate_ps_s(times_s - self.late_s)
        design[:, 1] = 1
        design[:, 2] = ahead_s = times_s - self._at_s
        design[:, 3] = ahead_s * ahead_s / 2
        return design

    def _predict_ps(self, times_s: Floats, design: Floats) -> Floats:
        square_ps = self._state[0] ** 2 / 2 * self._model.curve_ps_s2(times_s - self.late_s)
        late_ps = lateness_ps(self._model, times_s, self.late_s)
        return np.asarray(design @ self._state + square_ps + late_ps)

    def _advance(self, to_s: float) -> None:
        dt = max(to_s - self._at_s, 0)
        move = np.array([[1, 0, 0, 0], [0, 1, dt, dt * dt / 2], [0, 0, 1, dt], [0, 0, 0, 1]])
        kick = math.sqrt(self._jerk_ps2_s5 * dt) * np.array([0, dt * dt / 6, dt / 2, 1])
        self._state, self._at_s = move @ self._state, self._at_s + dt
        self._root = np.transpose(np.linalg.qr(np.vstack([(move @ self._root).T, kick]), mode="r"))

    def _update(self, design: Floats, off_ps: Floats, weights: Floats) -> None:
        scaled = design @ self._root
        weighted = scaled.T * weights
        values, vectors = np.linalg.eigh(weighted @ scaled)
        shrink = vectors / np.sqrt(1 + np.maximum(values, 0))
        self._root = self._root @ shrink
        self._state = self._state + self._root @ (shrink.T @ (weighted @ off_ps))
