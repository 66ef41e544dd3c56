"""The detector: what comes back of each shot, among the background."""

import math
from dataclasses import dataclass

import numpy as np

from stationd.earth.atmosphere import ground_flight_ps
from stationd.earth.units import PS_PER_S, Flags, Floats, Ints
from stationd_sim.laser.dg645 import Dg645
from stationd_sim.laser.optics import GateSetting
from stationd_sim.scenario import Scenario
from stationd_sim.sky import AIM, FLIGHT_S, Sight, unit_vectors

_GROUND_TARGET_RAD = math.radians(0.02)  # as it is seen from the telescope
_GROUND_PHOTONS = 1.5  # a shot, with no attenuation
_DEAD_PS = 30_000
_AMPLITUDE_DECADES = 3.0, 0.2  # mean and spread


@dataclass(frozen=True)
class Volley:
    """A batch of shots that have left the telescope."""

    shots_ps: Ints
    beam: Floats  # a unit vector for each
    later_ps: Ints  # shots that will be fired while these are in flight
    transmission: float


class Detector:
    """The photon detector. It reports the first `stops_per_shot` photons of each gate."""

    def __init__(
        self, scenario: Scenario, random: np.random.Generator, gate: GateSetting | Dg645
    ) -> None:
        self._scenario, self._random, self._gate = scenario, random, gate
        self.blinded = 0  # gates that were open during backscatter

    def stops(self, volley: Volley, sight: Sight | None) -> tuple[Ints, Ints]:
        """Their times and amplitudes."""
        scenario, random, shots_ps = self._scenario, self._random, volley.shots_ps
        times_s, depth = shots_ps / PS_PER_S, scenario.stops_per_shot
        if (window := self._gate.opens_ps(times_s)) is None:
            return np.empty(0, np.int64), np.empty(0, np.int64)
        opens_ps, width_ps = window
        # Each row holds one gate's photons, timed from its opening.
        photons_ps = np.full((len(shots_ps), depth + 1), np.inf)
        if noise_hz := scenario.noise_hz * volley.transmission:
            photons_ps[:, 1:] = random.exponential(
                PS_PER_S / noise_hz, (len(shots_ps), depth)
            ).cumsum(axis=1)
        flight_ps, lit, photons, in_sky = self._target(times_s, volley.beam, sight)
        seen = lit & (random.random(len(shots_ps)) < -math.expm1(-photons * volley.transmission))
        back_ps = (
            flight_ps - opens_ps + scenario.system_delay_ps + scenario.delay_drift_ps_s * times_s
        )
        back_ps = random.normal(back_ps[seen], scenario.jitter_ps)
        photons_ps[seen, 0] = np.where(back_ps >= 0, back_ps, np.inf)
        if in_sky and scenario.backscatter_ps:
            blinded = self._blinded_by_backscatter(volley, shots_ps + opens_ps, width_ps)
            photons_ps[blinded] = [0] + [np.inf] * depth
        photons_ps = (
            np.sort(photons_ps, axis=1)[:, :depth]
            if depth > 1
            else photons_ps.min(axis=1, keepdims=True)
        )
        rows, columns = np.nonzero(photons_ps < width_ps)
        decades = random.normal(*_AMPLITUDE_DECADES, len(rows))
        walk_ps = scenario.walk_ps_per_decade * (decades - _AMPLITUDE_DECADES[0])
        stops_ps = shots_ps[rows] + np.rint(
            opens_ps[rows] + photons_ps[rows, columns] + walk_ps
        ).astype(np.int64)
        awake = np.diff(stops_ps, prepend=-_DEAD_PS) >= _DEAD_PS
        return stops_ps[awake], np.rint(10 ** decades[awake]).astype(np.int64)

    def _target(
        self, times_s: Floats, beam: Floats, sight: Sight | None
    ) -> tuple[Floats, Flags, float, bool]:
        """Flight times, which shots hit, the mean photons of a hit, and if it is in the sky."""
        scenario, ground = self._scenario, self._scenario.ground_target
        if ground:
            off_axis = beam - unit_vectors(np.array([ground.az_deg]), np.array([ground.el_deg]))
            if (lit := np.einsum("ij,ij->i", off_axis, off_axis) < _GROUND_TARGET_RAD**2).any():
                flight_ps = ground_flight_ps(
                    ground.distance_m, scenario.weather, scenario.wavelength_nm
                )
                return np.full(len(times_s), flight_ps), lit, _GROUND_PHOTONS, False
        if sight is None:
            return 0 * times_s, np.zeros(len(times_s), bool), 0, True
        truth = sight.truth(times_s)
        off_axis = truth[:, AIM] - beam
        lit = np.einsum("ij,ij->i", off_axis, off_axis) < (scenario.divergence_urad * 1e-6 / 2) ** 2
        return (
            truth[:, FLIGHT_S] * PS_PER_S,
            lit,
            -math.log1p(-min(scenario.return_rate, 1 - 1e-12)),
            True,
        )

    def _blinded_by_backscatter(self, volley: Volley, open_ps: Floats, width_ps: float) -> Flags:
        fired_ps = np.concatenate([volley.shots_ps, volley.later_ps])
        before, through = (
            fired_ps.searchsorted(open_ps + at) for at in (-self._scenario.backscatter_ps, width_ps)
        )
        self.blinded += int((through > before).sum())
        return np.asarray(through > before)
