"""Who gets the mount."""

import asyncio
from itertools import groupby, pairwise

from hypothesis import given
from hypothesis import strategies as st

from stationd.pointing.allotting import Window, allot
from stationd_sim.faults.file import Fault
from tests.control.week import START, leave_alone, station_config, with_targets
from tests.support import rows


def shared_out(*windows):
    slots = allot(windows, lambda *_: 20)
    return [(windows.index(each.window), each.start_s, each.end_s) for each in slots]


def test_a_high_target_is_left_for_a_low_one_and_taken_up_again():
    high, low = Window(0, 3000, 5, turn_s=240), Window(1000, 1400, 5)
    assert shared_out(high, low) == [(0, 0, 980), (1, 1000, 1400), (0, 1420, 3000)]


def test_priority_is_whole_and_equals_share():
    long = Window(0, 600, 5)
    assert shared_out(long, Window(200, 500, 6)) == [(0, 0, 600)]
    assert shared_out(long, Window(200, 500, 4)) == [(0, 0, 180), (1, 200, 500), (0, 520, 600)]
    assert {index for index, *_ in shared_out(long, Window(200, 500, 5))} == {0, 1}


def test_high_targets_take_turns():
    slots = shared_out(Window(0, 2000, 5, 240), Window(0, 2000, 5, 240))
    assert [index for index, *_ in slots[:6]] == [0, 1] * 3


WINDOWS = st.builds(
    lambda start_s, length_s, *rest: Window(start_s, start_s + length_s, *rest),
    st.floats(0, 5000),
    st.floats(10, 3000),
    st.integers(1, 3),
    st.sampled_from([None, 240.0]),
    st.sampled_from([0.0, 100.0]),
)


@given(st.lists(WINDOWS, min_size=1, max_size=10))
def test_any_plan_can_be_flown(windows):
    slots = allot(windows, lambda *_: 20)
    assert all(s.window.start_s <= s.start_s < s.end_s <= s.window.end_s for s in slots)
    for one, other in pairwise(slots):
        assert other.start_s - one.end_s >= 20 * (one.window is not other.window) - 1e-6
    assert slots


def test_the_command_says_why_a_pass_is_left_out(tmp_path):
    path = station_config(tmp_path)
    path.write_text(path.read_text().replace('"T01"', '"T01"\ngo_file = "absent"'))
    found = rows("schedule", path, "--from", START.iso(), "--for", "16h")
    visits = [row for row in found if row["kind"] == "visit"]
    assert all(one["end"] <= other["start"] for one, other in pairwise(visits))
    assert "T01" not in {row["target"] for row in visits}
    reasons = " ".join(row["reason"] or "" for row in found)
    for reason in "only by night", "has a higher priority", "go flag is missing":
        assert reason in reasons


def visited(heard):
    names = [each["target"] for each in heard.of("status") if each["state"] == "tracking"]
    return [name for name, _ in groupby(names)]


def test_a_high_target_is_left_once_its_point_has_enough_and_a_barren_pass_is_given_up(tmp_path):
    async def script(station, world):
        while not (station.visits.visit and station.visits.visit.name == "STARLETTE"):  # noqa: ASYNC110
            await asyncio.sleep(1)
        await asyncio.sleep(45)
        await world.faults.play(Fault("cloud", 0, 45))

    targets = {"LAGEOS 2": "priority = 1", "STARLETTE": ""}
    heard, _ = with_targets(tmp_path, targets, "2014-08-27T17:50:20Z", 260, script, give_up_s=20)
    assert visited(heard) == ["LAGEOS 2", "STARLETTE", "LAGEOS 2"]
    first, *_ = heard.of("normal-point", target="LAGEOS 2", final=True)
    assert 280 < first["returns"] < 400
    assert heard.of("schedule")[-1]["left_out"][0]["reason"] == "it gave no signal"
    assert heard.of("fix/station")


def test_a_short_while_alone_with_many_faults(tmp_path):
    _, tally, samples, audit = leave_alone(tmp_path, hours=0.3, faults_per_day=1200, seed=2)
    assert audit.shots > 1000
    assert not audit.offences
    assert tally.visits
    assert samples[-1, 2] < 0.21  # the longest time between two ticks
