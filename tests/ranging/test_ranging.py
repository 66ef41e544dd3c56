import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stationd.earth.instant import Instant
from stationd.ranging.detector import Detector
from stationd.ranging.events import Events
from stationd.ranging.normal_points import Bins, scatter_of
from stationd.ranging.pairing import Pairer
from stationd.ranging.pipeline import RangingRules
from stationd.ranging.reduction import reduce_pass
from stationd.ranging.search import search
from stationd.ranging.trend import choose_degree
from tests.support import demo_model

LARES, LAGEOS = demo_model(), demo_model("LAGEOS 1")
RULES = RangingRules(532, 0, 0, 30, 3, 2.5, 1e-5)


def events_of(seed, from_s, to_s, signal_hz, noise_hz, late_s=0.01, signal_until_s=np.inf):
    random, span_s = np.random.default_rng(seed), to_s - from_s
    times_s = np.sort(random.uniform(from_s, to_s, int((signal_hz + noise_hz) * span_s)))
    real = (random.random(len(times_s)) * (signal_hz + noise_hz) < signal_hz) & (
        times_s < signal_until_s
    )
    true_ps = LARES.flight_ps(times_s - late_s) - LARES.flight_ps(times_s)
    noise_ps = random.uniform(-1e6, 1e6, len(times_s))
    residual_ps = np.where(real, random.normal(true_ps, 50), noise_ps)
    flight_ps = np.rint(LARES.flight_ps(times_s) + residual_ps).astype(np.int64)
    return Events((times_s * 1e12).astype(np.int64), flight_ps, residual_ps), real


def detect(events):
    detector, flags, locked = Detector(LARES, 1e-5), [], []
    for second in np.unique(events.times_s // 1):
        flags.append(detector.add(events[events.times_s // 1 == second], second + 1))
        if window := detector.window():
            detector.offer(search(window))
        locked.append(detector.locked)
    return np.concatenate(flags), locked


@given(st.lists(st.tuples(st.integers(0, 400), st.integers(0, 90)), max_size=12))
def test_stops_find_their_shots_however_the_batches_fall(sizes):
    shots_ps = 10**14 + np.arange(2000) * 500_000_000  # 2 kHz: over a hundred in flight
    fired_ps = shots_ps[::5]
    flights_ps = np.rint(LAGEOS.flight_ps(fired_ps / 1e12)).astype(np.int64) + 700
    stops_ps, pairer, batches = fired_ps + flights_ps + 12_345, Pairer(LAGEOS, 12_345), []
    for shots, stops in sizes:
        batches.append(pairer.add(shots_ps[:shots], stops_ps[:stops]))
        shots_ps, stops_ps = shots_ps[shots:], stops_ps[stops:]
    events = Events.join([*batches, pairer.add(shots_ps, stops_ps, last=True)])
    assert events.fired_ps.tolist() == fired_ps.tolist()
    assert events.flight_ps.tolist() == flights_ps.tolist()
    assert events.residual_ps == pytest.approx(700, abs=0.6)


def test_a_stop_whose_shot_was_lost_is_not_given_to_another():
    shots_ps = 10**14 + np.arange(3) * 10**10
    stops_ps, pairer = (
        shots_ps + LARES.flight_ps(shots_ps / 1e12).astype(np.int64),
        Pairer(LARES, 0),
    )
    assert (
        pairer.add(shots_ps[::2], stops_ps, last=True).fired_ps.tolist() == shots_ps[::2].tolist()
    )
    assert pairer.strays == 1


@pytest.mark.parametrize("late_s", [0, 0.02, -0.02])
def test_a_sloping_track_is_found_in_thirty_times_its_noise(late_s):
    events, real = events_of(1, 300, 330, 10, 300, late_s)
    flags, locked = detect(events)
    assert all(locked[5:])
    settled = events.times_s > 306
    assert flags[real & settled].mean() > 0.98
    assert real[flags].mean() > 0.97


def test_a_lost_signal_unlocks():
    _, locked = detect(events_of(2, 300, 335, 10, 100, signal_until_s=315)[0])
    assert locked[14]
    assert not any(locked[27:])


def test_noise_alone_never_locks():
    assert not any(any(detect(events_of(seed, 300, 330, 0, 200)[0])[1]) for seed in range(5))


def test_normal_points_lie_on_the_true_track_and_stop_with_the_signal():
    events, _ = events_of(3, 100, 400, 20, 200, signal_until_s=250)
    result = reduce_pass(LARES, RULES, events, detect(events)[0])
    times_s = np.array([point.epoch.since(LARES.track.base) for point in result.points])
    errors_ps = [point.flight_ps for point in result.points] - LARES.flight_ps(times_s - 0.01)
    assert 5 <= len(times_s) <= 6
    assert times_s.max() < 250
    assert (np.abs(errors_ps) < [4 * 50 / point.returns**0.5 for point in result.points]).all()
    assert result.bias.time_s == pytest.approx(0.01, abs=3 * result.bias.time_sigma_s)


def test_the_degree_rule_gives_the_papers_answer():
    # Schillak and Wnuk (1976): 16 points, degrees 2 to 10, and degree 8 chosen.
    rms_m = np.array([3703.53, 3040.52, 201.84, 162.41, 9.95, 8.89, 1.20, 1.18, 1.01])
    assert 2 + choose_degree(rms_m**2, spare=16 - 3) == 8


def test_bins_count_from_midnight_even_after_a_leap_second():
    bins = Bins(Instant.parse("2016-12-31T23:58:00Z"), 120)
    epochs_ps = np.array([0, 119, 120.5, 121, 240, 241]) * 1e12
    assert (bins.starts_ps(epochs_ps.astype(np.int64)) / 1e12).tolist() == [
        0,
        0,
        120,
        121,
        121,
        241,
    ]


def test_scatter_of_a_known_distribution():
    scatter = scatter_of(np.random.default_rng(0).gamma(4, 10, 400_000))
    assert (scatter.rms_ps, scatter.skew, scatter.kurtosis) == pytest.approx((20, 1, 1.5), rel=0.05)
    assert -10 < scatter.peak_minus_mean_ps < -5  # the mode is 10 below the mean
