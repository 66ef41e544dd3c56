import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stationd.control.health.state import NEXT_STATES, State, StateMachine
from stationd.control.timing.pps_sync import NotSynchronised, PpsSync
from stationd.devices import Input, Instant, Stamps
from tests.support import shared

NOON = Instant.parse("2020-01-01T12:00:00Z")


@given(st.lists(st.sampled_from(State)))
def test_the_machine_takes_only_legal_steps_and_stops_at_once(requests):
    machine = StateMachine()
    for wanted in requests:
        for _ in range(1 if wanted in (State.FAULT, State.PARKED, State.MANUAL) else 4):
            was = machine.state
            machine.step_toward(wanted, None)
            assert machine.state is was or machine.state in NEXT_STATES[was]
        assert machine.state is wanted


class Pulser:
    def __init__(self, counts_ps, late_s=0.01):
        self.take = lambda: [
            Stamps(Input.PPS, count, np.zeros(1, np.int64), NOON.plus(second + late_s), 1)
            for second, count in enumerate(counts_ps)
        ]


def tie(**devices):
    timing = PpsSync(devices)
    timing.collect(0)
    return timing.measure(NOON.plus(20))


def seconds_ps(origin_ps, step_ps=10**12):
    return [origin_ps + second * step_ps for second in range(20)]


def test_a_real_pps_on_both_sides_of_the_second_is_tied():
    lines = shared("data/devices/npet_epochs_pps.txt").read_text().splitlines()[:20]
    counts_ps = [int(s) * 10**12 + int(part[2:14]) for s, part, _ in map(str.split, lines)]
    assert abs(tie(a=Pulser(counts_ps))["a"] + 129_431 * 10**12 - NOON.ps) < 30


@pytest.mark.parametrize("late_s", [-0.2, 0, 0.3])
def test_a_drifting_reference_leaves_no_mark_between_two_timers(late_s):
    drifting_ps = 10**12 + 1000
    offsets = tie(
        a=Pulser(seconds_ps(7, drifting_ps), late_s),
        b=Pulser(seconds_ps(5 * 10**18, drifting_ps)[:18]),
    )
    assert offsets["a"] - offsets["b"] == 5 * 10**18 - 7
    assert abs(offsets["a"] - NOON.ps) < 20_000


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (Pulser([]), "b has no PPS"),
        (Pulser(seconds_ps(0), late_s=0.45), "host clock is"),
        (Pulser(seconds_ps(0, 10**12 + 500)), "must share a reference"),
        (Pulser(seconds_ps(0, 10**12 + 10**8)), "not a second apart"),
    ],
)
def test_a_doubtful_tie_is_refused(other, cause):
    with pytest.raises(NotSynchronised, match=cause):
        tie(a=Pulser(seconds_ps(0)), b=other)
