from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stationd.earth.instant import Instant
from stationd.ranging.calibration import GroundShots, calibrate, jump_ps
from stationd.ranging.detector import Detector
from stationd.ranging.events import Events
from stationd.ranging.firing import FireScheduler
from stationd.ranging.fitted import FittedPrediction
from stationd.ranging.normal_points import Bins, scatter_of
from stationd.ranging.pairing import Pairer, SystemDelay
from stationd.ranging.reduction import reduce_events
from stationd.ranging.rules import RangingRules
from stationd.ranging.search import Candidate, search
from stationd.ranging.trend import choose_degree
from tests.support import GRAZ, demo_model

LARES, LAGEOS = demo_model(), demo_model("LAGEOS 1")
RULES = RangingRules(30)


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
    stops_ps, pairer, batches = (
        fired_ps + flights_ps + 12_345,
        Pairer(LAGEOS.flight_ps, SystemDelay.constant(12_345)),
        [],
    )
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
        Pairer(LARES.flight_ps, SystemDelay.constant(0)),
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
    result = reduce_events(lambda: [events], LARES, RULES, None)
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


@given(st.data())
def test_several_stops_a_shot_with_events_lost_and_repeated(data):
    """At 200 kHz, ten thousand shots are in flight."""
    shots_ps = 10**14 + np.arange(12_000) * 5_000_000
    picked = sorted(
        data.draw(st.sets(st.tuples(st.integers(0, 11_999), st.integers(-3, 3)), min_size=1))
    )
    fired_ps, offsets_ps = (
        shots_ps[[shot for shot, _ in picked]],
        np.array([300_000 * k for _, k in picked]),
    )
    stops_ps = fired_ps + np.rint(LAGEOS.flight_ps(fired_ps / 1e12)).astype(np.int64) + offsets_ps
    pairer, cut = (
        Pairer(LAGEOS.flight_ps, SystemDelay.constant(0)),
        data.draw(st.integers(0, len(picked))),
    )
    heard_ps = np.setdiff1d(shots_ps, np.setdiff1d(shots_ps[::7], fired_ps))
    first = pairer.add(np.concatenate([heard_ps, heard_ps[-9:]]), np.repeat(stops_ps[:cut], 2))
    events = Events.join([first, pairer.add(heard_ps[-3:], stops_ps[max(cut - 2, 0) :], last=True)])
    assert events.fired_ps.tolist() == fired_ps.tolist()
    assert events.residual_ps == pytest.approx(offsets_ps, abs=0.6)


@pytest.mark.parametrize("model", [LARES, LAGEOS], ids=["LARES", "LAGEOS"])
def test_no_return_is_due_during_backscatter_and_few_shots_are_lost(model):
    scheduler, fired = FireScheduler(500_000_000, 100_000_000, 2_000_000), set()
    for now_s in np.arange(100, 160, 0.5):
        at = np.array([now_s])
        parabola = model.flight_ps(at)[0], model.rate_ps_s(at)[0], model.curve_ps_s2(at)[0]
        for first_ps, count in scheduler.plan(
            round(now_s * 1e12), round((now_s + 1) * 1e12), parabola
        ):
            fired.update(range(first_ps, first_ps + count * 500_000_000, 500_000_000))
    shots_ps = np.array(sorted(fired))
    due_ps = shots_ps + model.flight_ps(shots_ps / 1e12)
    assert (shots_ps.searchsorted(due_ps - 101e6) == shots_ps.searchsorted(due_ps + 1e6)).all()
    assert 0.99 * 121_000 < len(shots_ps) < 121_000
    assert np.diff(shots_ps).min() == 500_000_000


def ground_shots(delay_ps, walk_ps, share=0.2, seed=0):
    random, shots_ps = np.random.default_rng(seed), np.arange(1, 20_000) * 10**9
    decades, real = random.normal(3, 0.3, len(shots_ps)), random.random(len(shots_ps)) < share
    true_ps = random.normal(10**7 + delay_ps + walk_ps * (decades - 3), 30)
    flights_ps = np.where(real, true_ps, 9 * 10**6 + random.exponential(2e6, len(shots_ps)))
    stops_ps, amplitude = shots_ps + flights_ps.astype(np.int64), (10**decades).astype(np.int64)
    return GroundShots(Instant(0), 1500, 10**7, shots_ps, stops_ps, amplitude)


@pytest.mark.parametrize("walk_ps", [0, -700])
def test_a_calibration_finds_the_delay_and_the_walk_in_noise(walk_ps):
    found = calibrate(ground_shots(83_579, walk_ps), 0, 2.5)
    assert found.walk_ps_per_decade == pytest.approx(walk_ps, abs=6 * bool(walk_ps))
    assert found.delay_at_ps(3, found.walk_ps_per_decade) == pytest.approx(83_579, abs=2)
    assert found.scatter.rms_ps == pytest.approx(28, abs=2)


def test_a_calibration_of_noise_gives_nothing():
    assert calibrate(ground_shots(0, 0, share=0), 0, 2.5) is None


def test_a_jump_is_told_from_a_stronger_signal():
    usual = calibrate(ground_shots(1000, -700), 0, 2.5)
    louder = replace(usual, log_amplitude=usual.log_amplitude + 1, delay_ps=usual.delay_ps - 700)
    assert jump_ps(louder, [usual] * 3) == pytest.approx(0, abs=6)
    assert jump_ps(replace(usual, delay_ps=usual.delay_ps + 5000), [usual] * 3) == pytest.approx(
        5000
    )


def test_a_pass_too_large_to_hold_gives_the_same_points_from_a_sample(monkeypatch):
    events, _ = events_of(4, 100, 220, 400, 100)
    whole = reduce_events(lambda: [events], LARES, RULES, None)
    monkeypatch.setattr("stationd.ranging.reduction._SAMPLE_EVENTS", 20_000)
    thinned = reduce_events(events.by_second, LARES, RULES, None)
    assert len(thinned.sample) <= 20_000
    for got, want in zip(thinned.points, whole.points, strict=True):
        assert got.returns == pytest.approx(want.returns, rel=0.01)
        got_ps, want_ps = (
            p.flight_ps - LARES.flight_ps(np.array([p.epoch.since(LARES.base) - 0.01]))[0]
            for p in (got, want)
        )
        assert got_ps == pytest.approx(want_ps, abs=2)


def test_a_clean_pass_of_very_many_returns_is_flat():
    events, _ = events_of(6, 100, 700, 3000, 0)
    assert reduce_events(lambda: [events], LARES, RULES, None).flat


def test_a_step_in_the_ranges_is_not_flat():
    events, _ = events_of(5, 100, 700, 20, 0)
    assert reduce_events(lambda: [events], LARES, RULES, None).flat
    steps_ps = 30 * (Bins(LARES.base, 30).starts_ps(events.fired_ps) // (30 * 10**12) % 2)
    stepped = replace(events, residual_ps=events.residual_ps + steps_ps)
    assert reduce_events(lambda: [stepped], LARES, RULES, None).flat is False


def test_a_normal_point_needs_six_returns_by_day_and_three_by_night():
    needed = [
        RULES.returns_needed(GRAZ, Instant.parse(f"2020-06-01T{hour}:00")) for hour in (12, 23)
    ]
    assert needed == [6, 3]
    assert RULES.returns_needed(None, Instant.parse("2020-06-01T12:00")) == 3


@given(
    st.integers(0, 10**6),
    st.integers(1, 40),
    st.sampled_from([0.001, 5, 600]),
    st.booleans(),
    st.booleans(),
)
def test_any_handful_of_events_reduces_without_a_fault(seed, count, span_s, predicted, vouched):
    events, _ = events_of(
        seed, 100, 100 + span_s, 0.8 * (count + 0.5) / span_s, 0.2 * (count + 0.5) / span_s
    )
    model = (
        LARES if predicted else FittedPrediction(LARES.base, events.times_s, events.flight_ps * 1.0)
    )
    events = replace(events, residual_ps=events.flight_ps - model.flight_ps(events.times_s))
    result = reduce_events(lambda: [events], model, RangingRules(30, 1), None, vouched)
    assert sum(point.returns for point in result.points) == result.returns <= count
    assert result.returns or not vouched


def daylight(seed, span_s):
    """Noise alone, as a first-photon detector sees it: falling across the gate."""
    random, times_s = np.random.default_rng(seed), 300 + np.arange(span_s * 100) / 100
    first_ps = random.exponential(1e6, len(times_s))
    seen = first_ps < 2e6
    return Events(
        (times_s[seen] * 1e12).astype(np.int64),
        np.zeros(seen.sum(), np.int64),
        first_ps[seen] - 1e6,
    )


@pytest.mark.long
@pytest.mark.timeout(3000)
def test_a_thousand_passes_of_noise_keep_to_the_false_alarm_rate():
    locks = 0
    for seed in range(1000):
        detector = Detector(LARES, 0.05)
        for events in daylight(seed, 20).by_second():
            detector.add(events, events.times_s[-1])
            if window := detector.window():
                detector.offer(search(window))
            if detector.locked:
                locks += 1
                break
    print(f"{locks} false locks in 1000 passes")
    assert locks <= 70


def test_the_confirmation_alone_keeps_to_its_rate_whatever_the_search_offers():
    locks = 0
    for seed in range(200):
        events, detector = daylight(seed, 8), Detector(LARES, 0.2)
        events = replace(events, residual_ps=events.residual_ps / 50)  # dense: a 40 ns gate
        early, at_ps = events.times_s < 301, -19_900 + 190 * seed
        detector.add(events[early], 301)
        detector.offer(
            Candidate(np.linspace(300, 301, 9), np.full(9, float(at_ps)), 301, 8, 0.002, 0.002, 0.1)
        )
        locks += any(detector.add(second, 301).any() for second in events[~early].by_second())
    assert locks <= 200 * 0.2 / 2  # the first candidate gets half of the rate
