"""The board, and the terminal, metrics and schemas that are made of it."""

import io
import json
import re
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jsonschema import Draft202012Validator
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.parser import text_string_to_metric_families
from rich.console import Console

from stationd.bus.kinds import KINDS
from stationd.bus.messages import StationStatus
from stationd.monitor.board import Board
from stationd.monitor.feed import Counts, Validator
from stationd.monitor.lines import Narrator
from stationd.monitor.live import screen
from stationd.monitor.metrics import HELP, BoardCollector
from stationd.monitor.network.joiner import Joiner, Share
from stationd.monitor.trace import MOST_POINTS, POINTS_A_SECOND, Trace
from stationd.monitor.web import _detail
from tests.monitor.made import START, Voice, alarm, ranges, status
from tests.support import ROOT, cli, simulate

FEED = SimpleNamespace(trouble=None, counts=Counts(), address="here")


@pytest.fixture(scope="module")
def heard(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("sim"), duration_s=40, time_bias_ms=3)


def sifted(payloads):
    validator = Validator()
    topics = (f"stationd/{each['station']}/{each['kind']}" for each in payloads)
    return [
        validator.sift(t, json.dumps(p).encode()) for t, p in zip(topics, payloads, strict=True)
    ]


def board_of(deliveries, clock=float):
    board = Board(clock)
    for each in deliveries:
        board.take(each)
    return board


def in_mid_pass(heard):
    return sifted(heard[: heard.index(heard.of("status", state="tracking")[-1])])


def shown(board, height=40):
    console = Console(file=io.StringIO(), width=100)
    console.print(screen(board, FEED, height, []))
    return console.file.getvalue()


def metrics(board):
    registry = CollectorRegistry()
    registry.register(BoardCollector(board, FEED))
    families = text_string_to_metric_families(generate_latest(registry).decode())
    return {(s.name, *sorted(s.labels.values())): s.value for f in families for s in f.samples}


def test_all_that_the_daemon_sends_is_sound_and_fits_its_schema(heard):
    assert all(each.message and not each.place.missed for each in sifted(heard))
    schemas = json.loads(cli("schema").stdout)
    assert list(schemas) == KINDS
    for kind, schema in schemas.items():
        Draft202012Validator.check_schema(schema)
        check = Draft202012Validator(schema)
        for payload in heard.of(kind)[-3:]:
            check.validate(payload | {"added_later": 1})
            assert not check.is_valid(payload | {"seq": "one"})
            assert not check.is_valid({k: v for k, v in payload.items() if k != "station"})
        assert check.is_valid(heard.of("pass")[0]) == (kind == "pass")


def test_the_terminal_and_the_metrics_in_a_pass_and_when_it_goes_silent(heard):
    now_s = [0]
    board = board_of(in_mid_pass(heard), lambda: now_s[0])
    for words in ("tracking", "LARES", "PERMITTED", "″ off", "ps RMS", "time bias +"):
        assert words in shown(board)
    found = metrics(board)
    assert found["stationd_state", "sim", "tracking"] == found["stationd_up", "sim"] == 1
    assert found["stationd_time_bias_seconds", "LARES", "sim"] == pytest.approx(0.003, abs=1e-4)
    assert found["stationd_returns_per_second", "sim"] == pytest.approx(10, abs=4)
    now_s[0] = 6
    assert "STALE" in shown(board)
    assert "PERMITTED" not in shown(board)
    assert metrics(board)["stationd_up", "sim"] == 0
    assert ("stationd_laser_permit", "sim") not in metrics(board)


def test_the_docs_and_the_alert_rules_name_real_metrics():
    page, rules = ((ROOT / n).read_text() for n in ("docs/monitoring.md", "configs/alerts.yml"))
    assert [name for name in HELP if not re.search(rf"`{name}[`{{]", page)] == []
    assert set(re.findall(r"stationd_(\w+)", rules)) <= set(HELP)


def test_of_many_stations_those_in_trouble_are_shown_and_text_stays_text():
    board = board_of(Voice(f"s{n:03}").delivery(status()) for n in range(200))
    board.take(Voice("s199").delivery(alarm('a"\n', message="[red]\x1b[2J")))
    text = shown(board, height=24)
    assert len(text.splitlines()) <= 24
    assert 's199: a"?: [red]?[2J' in text
    assert re.search(r"^s199 +tracking", text, re.MULTILINE)
    assert metrics(board)["stationd_alarm", 'a"\n', "s199"] == 1


def test_a_dead_run_cannot_speak_for_the_next():
    old, new = Voice(run="old"), Voice(run="new")
    board = board_of([old.delivery(status(alarms=["mount"])), old.delivery(alarm())])
    station = board.stations["graz"]
    assert station.alarms["mount"] == "it has gone"
    board.take(new.delivery(status("idle")))
    board.note(StationStatus(station="graz", run="old", time=None, state="offline"))
    board.take(old.delivery(alarm("disk")))
    assert (station.state, station.alarms, len(station.alarm_log)) == ("idle", {}, 2)
    board.note(StationStatus(station="graz", run="new", time=None, state="offline"))
    assert not station.live


def test_a_megahertz_pass_is_thinned_but_keeps_its_counts_and_its_shape():
    random, trace = np.random.default_rng(1), Trace("LARES", START)
    for second in range(400):
        trace.add(
            ranges(second, random, shown=2000, events=10**6, span_s=1), START.plus(second), 200
        )
        if second == 50:
            before = trace.since(0, 0)
        elif second == 51:
            news = trace.since(before["edition"], len(before["times_s"]))
    assert news["start"] == len(before["times_s"])
    assert POINTS_A_SECOND < len(news["times_s"]) <= 2 * POINTS_A_SECOND
    whole = {key: np.array(value) for key, value in trace.since(before["edition"], 5).items()}
    signal = whole["signal"] == 1
    assert whole["start"] == 0
    assert len(signal) <= MOST_POINTS
    assert whole["weights"].sum() == pytest.approx(400e6, rel=1e-3)
    assert whole["weights"][signal].sum() == pytest.approx(100e6, rel=1e-3)
    assert np.histogram(whole["times_s"][signal], 20, (0, 400))[0].min() > 200
    assert whole["off_track_ps"][signal].std() == pytest.approx(50, rel=0.05)
    times_s, middles_ps, widths_ps = whole["gates"].T
    assert np.abs(middles_ps - 40_000 * np.sin(times_s / 150)).max() < 50
    assert set(widths_ps) == {200_000}


ODD = st.sampled_from([None, 0, -1, 1e308, -1e308, 10**400, "", "\x1b", [], {}, True])


@settings(max_examples=100)
@given(st.data())
def test_no_value_in_any_field_ends_a_subscriber(heard, data):
    latest = {each["kind"]: each for each in heard if each.get("state") != "offline"}
    odd = json.loads(json.dumps(latest[data.draw(st.sampled_from(sorted(latest)))]))
    key = data.draw(st.sampled_from(sorted(odd.keys() - {"kind", "station", "seq", "v"})))
    if isinstance(odd[key], list | dict) and odd[key]:
        odd[key][0 if isinstance(odd[key], list) else min(odd[key])] = data.draw(ODD)
    else:
        odd[key] = data.draw(ODD)
    deliveries = [each for each in sifted([*latest.values(), odd | {"seq": 10**6}]) if each]
    board, narrator, joiner = board_of(deliveries), Narrator(0), Joiner(None, None, Share())
    for each in deliveries:
        assert "\x1b" not in (narrator.tell(each.message) or "")
        if each.when:
            joiner.take(each.message, each.when)
    assert joiner.next_job() is None
    assert "\x1b" not in shown(board)
    assert metrics(board)
    assert json.loads(msgspec.json.encode(_detail(board.stations["sim"], 0, 0)))


def test_an_alarm_from_before_the_subscriber_came_has_its_cause():
    told = status(alarms=["mount"], alarm_messages={"mount": "it has gone"})
    (station,) = board_of([Voice().delivery(told)]).stations.values()
    assert station.alarms == {"mount": "it has gone"}
