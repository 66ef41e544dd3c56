import math
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stationd.pointing.encoders import diagnose
from stationd.pointing.search import Offset, Pattern, Phase, Report, Search

BEAM_DEG, TURNING_DEG_S, GATE_S = 0.0115, 0.15, 0.06
PATTERN = Pattern(BEAM_DEG, wait_s=10, dwell_s=1, along_s=3, spiral_deg=0.03)


def miss_deg(offset, target):
    along_deg = offset.along_deg - target.along_deg
    along_deg -= (offset.late_s - target.late_s) * TURNING_DEG_S
    return math.hypot(along_deg, offset.across_deg - target.across_deg)


def run(target, seconds, drift_deg_s=0.0):
    """Against a Gaussian beam, and a detector whose news is a second old."""
    search, random = Search(PATTERN), np.random.default_rng(1)
    offset, history, heard_s, counts = Offset(), [], None, []
    for now_s in np.arange(0, seconds, 0.5):
        target = target.plus(Offset(across_deg=drift_deg_s / 2))
        in_gate = abs(offset.late_s - target.late_s) < GATE_S / 2
        share = in_gate * math.exp(-8 * (miss_deg(offset, target) / BEAM_DEG) ** 2)
        counts.append(int(random.poisson(15 * share)))
        if heard_s is None and sum(counts[-4:-2]) >= 6:
            heard_s = now_s - 1.25
        locked = heard_s is not None and sum(counts[-20:]) >= 6
        report = Report(now_s, 0.5, TURNING_DEG_S, GATE_S, locked, heard_s, 50, counts[-1])
        offset = search.update(report)
        history.append((search.phase, miss_deg(offset, target)))
    return [phase for phase, _ in groupby(each[0] for each in history)], history[-1][1]


@pytest.mark.parametrize(
    ("target", "phases"),
    [
        (Offset(), "waiting holding"),
        (Offset(2), "waiting along peaking holding"),
        (Offset(-2.5, 0, 0.003), "waiting along peaking holding"),
        (Offset(0, 0.012, -0.02), "waiting along spiral peaking holding"),
        (Offset(1, 0, 0.01), "waiting along spiral waiting along peaking holding"),
    ],
)
def test_a_target_is_found_and_centred(target, phases):
    seen, off_deg = run(target, 420)
    assert (" ".join(seen), off_deg < 0.12 * BEAM_DEG) == (phases, True)


def test_a_fading_signal_is_peaked_again():
    phases, off_deg = run(Offset(), 600, drift_deg_s=BEAM_DEG / 400)
    assert (Phase.PEAKING in phases, Phase.ALONG in phases) == (True, False)
    assert off_deg < BEAM_DEG / 2


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.floats(-3, 3), st.floats(0, 0.03), st.floats(0, 6.3), st.floats(0.001, 1))
def test_one_round_leaves_no_hole(late_s, radius_deg, angle, turning_deg_s):
    search, stops = Search(PATTERN), []
    while not stops or search.phase is not Phase.WAITING:
        stops.append(search.update(Report(len(stops), 10, turning_deg_s, GATE_S)))
    assert min(abs(each.late_s - late_s) for each in stops) <= 0.5 * min(
        GATE_S, BEAM_DEG / turning_deg_s
    )
    aside = Offset(0, radius_deg * math.cos(angle), radius_deg * math.sin(angle))
    assert min(miss_deg(each, aside) for each in stops if not each.late_s) <= BEAM_DEG / 2


def test_the_search_waits_while_the_laser_does():
    search = Search(PATTERN)
    assert {search.update(Report(now_s, 0, 0.1, GATE_S)) for now_s in range(99)} == {Offset()}


def test_a_lost_signal_is_sought_about_where_it_was():
    search = Search(PATTERN)
    found = search.update(Report(0, 10, 0.1, GATE_S))
    search.update(Report(1, 1, 0.1, GATE_S, locked=True))
    assert search.update(Report(2, 1, 0.1, GATE_S)) == found != Offset()
    assert search.phase is Phase.WAITING


COUNT_DEG = 360 / 2**20


def sweep(spoil=lambda counts: counts, bits=None, count_deg=COUNT_DEG):
    times_s = np.arange(0, 120, 1 / 12)
    commanded_deg = 100 - 100 * np.cos(times_s / 120 * 2 * np.pi)
    true_deg = commanded_deg + np.random.default_rng(0).normal(0, 3e-4, len(times_s))
    counts = spoil(np.rint(true_deg / count_deg).astype(np.int64) + 12_345)
    return diagnose(times_s, commanded_deg, counts * count_deg + 0.123, bits)


@pytest.mark.parametrize(("count_deg", "bits"), [(COUNT_DEG, 20), (360 / 4096, 12), (1, None)])
def test_a_sound_encoder_has_no_flaws(count_deg, bits):
    found = sweep(count_deg=count_deg)
    assert (found.flaws, found.bits, found.resolution_deg) == ([], bits, count_deg)


@pytest.mark.parametrize("bit", [0, 1, 5, 11, 15])
@pytest.mark.parametrize("high", [False, True])
def test_a_stuck_bit_is_named(bit, high):
    found = sweep(lambda counts: counts | 1 << bit if high else counts & ~(1 << bit), 20)
    assert [(each.kind, each.bit) for each in found.flaws] == [("stuck bit", bit)]


def test_jumps_and_reversals_are_placed():
    def spoil(counts):
        counts[300:] += 300
        counts[1000:1005] = counts[1000:995:-1]
        return counts

    jump, reversal = sweep(spoil).flaws
    assert (jump.kind, reversal.kind) == ("jump", "reversal")
    assert (jump.at_deg, reversal.at_deg) == pytest.approx((78.1, 138.6), abs=0.5)
    assert jump.size_deg == pytest.approx(300 * COUNT_DEG, abs=0.002)


def test_a_dead_encoder():
    assert [each.kind for each in sweep(lambda counts: 0 * counts).flaws] == ["no motion"]
