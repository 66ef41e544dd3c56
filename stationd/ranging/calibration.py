"""The system delay, from shots at a ground target."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.units import Floats, Ints
from stationd.ranging.events import Events
from stationd.ranging.normal_points import Scatter, scatter_of
from stationd.ranging.pairing import Pairer, SystemDelay
from stationd.ranging.search import poisson_tail

_PEAK_PS = 1000.0  # the width in which the peak is first looked for
_SIDE_PEAKS = 10
_FEWEST_RETURNS = 20
_NOISE_CHANCE = 1e-9
_MOST_ROUNDS = 30
_WALK_SIGMAS = 3.0
_USUAL_OF = 10


@dataclass(frozen=True)
class Calibration:
    """The system delay that one ground calibration measured, with its statistics."""

    time: Instant
    distance_m: float
    shots: int
    events: int
    returns: int
    delay_ps: float
    scatter: Scatter
    log_amplitude: float | None = None  # the mean, at which the delay holds
    walk_ps_per_decade: float = 0.0  # zero unless it is significant

    def delay_at_ps(self, log_amplitude: float | None, walk_ps_per_decade: float) -> float:
        if log_amplitude is None or self.log_amplitude is None:
            return self.delay_ps
        return self.delay_ps + walk_ps_per_decade * (log_amplitude - self.log_amplitude)


@dataclass(frozen=True)
class GroundShots:
    """The shots and stops of one ground calibration."""

    base: Instant
    distance_m: float
    flight_ps: float  # the expected flight time, from the survey and the weather
    shots_ps: Ints
    stops_ps: Ints
    amplitude: Ints | None


def _paired(data: GroundShots, nominal_ps: float) -> Events:
    pairer = Pairer(
        lambda times_s: np.full(len(times_s), data.flight_ps), SystemDelay.constant(nominal_ps)
    )
    return pairer.add(data.shots_ps, data.stops_ps, data.amplitude, last=True)


def _from_peak(residuals_ps: Floats) -> Floats:
    """Each event's offset from the start of the fullest window, in widths of the peak."""
    ordered_ps = np.sort(residuals_ps)
    counts = ordered_ps.searchsorted(ordered_ps + _PEAK_PS) - np.arange(len(ordered_ps))
    return (residuals_ps - float(ordered_ps[counts.argmax()] if len(counts) else 0)) / _PEAK_PS


def count_in_peak(data: GroundShots, nominal_ps: float) -> int:
    return int((_from_peak(_paired(data, nominal_ps).residual_ps) // 1 == 0).sum())


def calibrate(data: GroundShots, nominal_ps: float, clip_sigmas: float) -> Calibration | None:
    """Finds the system delay. It clips as for a satellite, so that clipping's bias cancels."""
    events = _paired(data, nominal_ps)
    delays_ps, from_peak = events.residual_ps + round(nominal_ps), _from_peak(events.residual_ps)
    used = (from_peak >= 0) & (from_peak < 1)
    beside = max(int((np.abs(from_peak - middle) < _SIDE_PEAKS / 2).sum()) for middle in (-7, 8))
    if (
        used.sum() < _FEWEST_RETURNS
        or poisson_tail(int(used.sum()), (beside + 1) / _SIDE_PEAKS) > _NOISE_CHANCE
    ):
        return None

    has_amplitude = events.amplitude is not None and bool((events.amplitude > 0).all())
    decades = (
        np.log10(events.amplitude)
        if events.amplitude is not None and has_amplitude
        else 0 * delays_ps
    )
    for _ in range(_MOST_ROUNDS):
        level, delay_ps = float(decades[used].mean()), float(delays_ps[used].mean())
        spread = float(np.square(decades[used] - level).sum())
        walk = (
            float((decades[used] - level) @ (delays_ps[used] - delay_ps)) / spread
            if spread > 1e-9
            else 0
        )
        flat_ps = delays_ps - delay_ps - walk * (decades - level)
        rms_ps = float(flat_ps[used].std())
        was, used = used, np.abs(flat_ps) <= max(clip_sigmas * rms_ps, 1)
        if (used == was).all():
            break
    return Calibration(
        time=Instant(data.base.ps + int(events.fired_ps[len(events) // 2])),
        distance_m=data.distance_m,
        shots=len(data.shots_ps),
        events=len(events),
        returns=int(used.sum()),
        delay_ps=delay_ps,
        scatter=scatter_of(flat_ps[used]),
        log_amplitude=level if has_amplitude else None,
        walk_ps_per_decade=walk if abs(walk) * spread**0.5 > _WALK_SIGMAS * rms_ps else 0.0,
    )


def system_delay(calibrations: Sequence[Calibration], base: Instant) -> SystemDelay:
    """The system delay over time, from one or more calibrations in order."""
    weights = [each.returns for each in calibrations]
    walk = float(np.average([each.walk_ps_per_decade for each in calibrations], weights=weights))
    level = calibrations[0].log_amplitude
    return SystemDelay(
        tuple(each.time.since(base) for each in calibrations),
        tuple(each.delay_at_ps(level, walk) for each in calibrations),
        walk if level is not None else 0.0,
        level or 0.0,
    )


def jump_ps(new: Calibration, history: Sequence[Calibration]) -> float:
    """A delay minus the median of the last few, so a lasting step soon stops counting as a jump."""
    usual_ps = [
        each.delay_at_ps(new.log_amplitude, new.walk_ps_per_decade) for each in history[-_USUAL_OF:]
    ]
    return new.delay_ps - float(np.median(usual_ps)) if usual_ps else 0.0
