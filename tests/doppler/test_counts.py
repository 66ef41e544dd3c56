import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stationd.doppler.counts import BeatCounter, Downlink
from stationd.doppler.curve import doppler_shift_hz, fit_curve
from stationd.pointing.track import DOWNLINK_M
from tests.support import demo_track

TRACK, LINK = demo_track("FO-29"), Downlink(437e6, 50_000, 5000)


def phase_cycles(times_s, late_s=0.0, offset_hz=0.0, drift_hz_s=0.0):
    delay_s = TRACK.values(times_s - late_s, DOWNLINK_M) / 299_792_458
    sent_s = times_s - delay_s
    return 50_000 * times_s + 437e6 * delay_s - offset_hz * sent_s - drift_hz_s * sent_s**2 / 2


def stamps_ps(from_s, to_s, slip_at_s=np.inf, **truth):
    fine_s = np.arange(from_s, to_s, 0.001)
    cycles = phase_cycles(fine_s, **truth) + (fine_s > slip_at_s)
    marks = np.arange(cycles[0] // 5000 + 1, cycles[-1] // 5000) * 5000
    return (np.interp(marks, cycles, fine_s) * 1e12).astype(np.int64)


STAMPS = stamps_ps(240, 260)


def test_an_approaching_downlink_is_heard_high():
    assert 437e6 + doppler_shift_hz(437e6, -7000) == pytest.approx(437_010_204, abs=1)


@given(st.lists(st.integers(0, len(STAMPS)), max_size=30))
def test_counts_have_no_gaps_and_add_up_to_the_phase(cuts):
    counter = BeatCounter(TRACK, LINK)
    counts = [count for part in np.split(STAMPS, sorted(cuts)) for count in counter.add(part)]
    assert [count.start_s for count in counts] == list(range(241, 259))
    truth = np.diff(phase_cycles(np.arange(241.0, 260)))
    assert [count.cycles for count in counts] == pytest.approx(truth, abs=0.001)


@pytest.mark.parametrize(
    "stamps",
    [np.delete(STAMPS, STAMPS.searchsorted(250.5e12)), stamps_ps(240, 260, slip_at_s=250.5)],
    ids=["lost line", "slipped cycle"],
)
def test_a_fault_voids_its_second_and_no_other(stamps):
    starts_s = {count.start_s for count in BeatCounter(TRACK, LINK).add(stamps)}
    assert set(range(241, 259)) - starts_s == {250}


def test_a_receiver_that_hears_only_noise_gives_no_count():
    noise_ps = np.cumsum(np.random.default_rng(0).normal(1e11, 1e9, 3000)).astype(np.int64)
    assert BeatCounter(TRACK, LINK).add(noise_ps) == []


def test_the_curve_gives_back_a_large_time_bias_and_the_oscillator():
    stamps = stamps_ps(10, 490, late_s=1.5, offset_hz=-900, drift_hz_s=0.05)
    curve = fit_curve(TRACK, LINK, BeatCounter(TRACK, LINK).add(stamps))
    assert curve.bias.time_s == pytest.approx(1.5, abs=2e-5)
    assert (curve.offset_at_hz(0), curve.drift_hz_s) == pytest.approx((-900, 0.05), rel=1e-4)
