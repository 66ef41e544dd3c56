"""Filters, sequence numbers and bad messages, and the subscribers on real sockets."""

import json
import re
import select
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager
from subprocess import PIPE

import numpy as np
import paho.mqtt.client as paho
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.publish import single

from stationd import StationError, subscribe
from stationd.bus.curve import ServerKeys, write_keys
from stationd.bus.kinds import KINDS, TYPES
from stationd.bus.messages import Parcel
from stationd.bus.zeromq import ZmqSender
from stationd.monitor.feed import LARGEST_BYTES, Counts, Validator
from stationd.monitor.sequences import Sequences
from stationd.monitor.topics import Topics
from tests.monitor.made import Voice, alarm, normal_point, ranges, status
from tests.support import ROOT, eventually, refusal, running, write


@contextmanager
def outlet(request, kind):
    """Gives an address, and what sends a parcel there."""
    if kind == "zeromq":
        with closing(ZmqSender("tcp://127.0.0.1:*")) as sender:
            yield sender.endpoint, sender.send
        return
    broker, client = request.getfixturevalue("mosquitto"), paho.Client(paho.CallbackAPIVersion(2))
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    yield broker.url, lambda parcel: client.publish(parcel.topic, parcel.payload, 1)
    client.disconnect()
    client.loop_stop()


def changed(message, **fields):
    parcel = Voice().parcel(message)
    return parcel.topic, json.dumps(json.loads(parcel.payload) | fields).encode()


@given(
    st.sampled_from(["a", "+"]), st.sampled_from(["#", "+", "alarm", "fix/+", "fix/#", "+/orbit"])
)
def test_filters_match_as_paho_does_and_their_prefixes_lose_nothing(station, kind):
    topics = Topics([wanted := f"stationd/{station}/{kind}"])
    for topic in (f"stationd/{name}/{each}" for name in ("a", "ab") for each in KINDS):
        assert bool(topics.matches(topic)) == paho.topic_matches_sub(wanted, topic)
        assert topic.startswith(topics.prefixes[0]) or not topics.matches(topic)


def test_short_filters():
    given = ["alarm", "fix", "fix/", "stationd/graz", "stationd/graz/"]
    assert Topics(given).filters == ["stationd/+/alarm", "stationd/+/fix/#", "stationd/graz/#"]
    for bad in ("", "alarms", "stationd/#/alarm", "stationd/*/alarm", "stationd//a", "a+"):
        with pytest.raises(ValueError, match=r"not a filter|no kind"):
            Topics([bad])


@given(st.lists(st.integers(1, 40), min_size=1, max_size=80))
def test_in_any_order_each_message_passes_once_and_the_missing_are_known(numbers):
    sequences = Sequences()
    places = [sequences.place("a", "run", "alarm", seq) for seq in numbers]
    assert [n for n, place in zip(numbers, places, strict=True) if place] == list(
        dict.fromkeys(numbers)
    )
    missing = set(range(numbers[0], max(numbers))) - set(numbers)
    assert sum(place.missed - place.found for place in places if place) == len(missing)
    assert sequences.place("a", "next run", "alarm", numbers[0])


def test_what_is_malformed_is_counted():
    batch = ranges(0, np.random.default_rng(0), shown=2)
    bad = [
        *(("stationd/graz/alarm", each) for each in (b"", b"\xff{", b"[]", b"{}", b"[" * 10**5)),
        changed(alarm(), station="another"),
        changed(alarm(), kind="status", state="idle"),
        changed(alarm(), active="yes"),
        changed(alarm(), seq=None),
        changed(alarm(), seq=-1),
        changed(alarm(), time="soon"),
        changed(batch, signal=[True]),
        changed(batch, residual_ps=[1e308, 0]),
        changed(batch, epoch_offsets_ps=[0, 10**30]),
        changed(batch, returns=-1),
    ]
    validator = Validator()
    assert [validator.sift(*each) for each in bad] == [None] * len(bad)
    assert validator.counts == Counts(malformed=len(bad))


def test_a_later_release_is_no_error():
    validator = Validator()
    assert validator.sift(*changed(status("dreaming"), novelty=1)).message.state == "dreaming"
    assert validator.sift(*changed(alarm(), v=2, active="very")).message is None
    assert validator.sift("stationd/graz/new", changed(alarm(), kind="new")[1]).message is None
    assert validator.counts == Counts(received=3, unknown=2)


@pytest.mark.parametrize("kind", ["zeromq", "mqtt"])
def test_bad_messages_end_nothing_and_gaps_are_told(request, kind):
    voice, flag = Voice(), "--sub" if kind == "zeromq" else "--mqtt"
    with (
        outlet(request, kind) as (address, send),
        subscribe.Subscriber(address, ["alarm", "normal-point"]) as bus,
        running(
            *("watch", flag, address, "--json", "--topic", "stationd/graz/#"),
            stdout=PIPE,
            stderr=PIPE,
        ) as watch,
    ):
        hello = voice.parcel(normal_point(0))
        eventually(lambda: [send(hello)] and bus.receive(0.1))
        repeat_until_printed(send, hello, watch)
        first, second, _, fourth = (voice.parcel(alarm(message=str(n))) for n in range(1, 5))
        rubbish = [Parcel(first.topic, data, 1, False) for data in (b"{", bytes(LARGEST_BYTES + 1))]
        for parcel in (first, *rubbish, Voice("other").parcel(status()), fourth, first, second):
            send(parcel)
        assert [bus.receive(90).message for _ in range(3)] == ["1", "4", "2"]
        assert bus.receive(0) is None
        assert (bus.counts.missed, bus.counts.late, bus.counts.oversized) == (2, 1, 1)
        assert [json.loads(watch.stdout.readline())["seq"] for _ in range(3)] == [1, 4, 2]
        watch.terminate()
        said = watch.stderr.read()
        assert watch.wait() == 0
    assert "gap: graz alarm, 2 missing (seq 2 to 3)" in said
    assert re.search(r"4 messages; 1 missing, \d+ repeated, 1 malformed, 1 oversized", said)


def repeat_until_printed(send, parcel, process):
    """Nothing tells when a subscriber has joined."""
    eventually(lambda: [send(parcel)] and select.select([process.stdout], [], [], 0.1)[0])
    return process.stdout.readline()


def test_a_subscriber_outlasts_its_broker(mosquitto):
    with subscribe.Subscriber(mosquitto.url) as bus:
        assert bus.trouble is None
        mosquitto.stop()
        assert f"no connection to {mosquitto.url}" in eventually(lambda: bus.trouble)
        mosquitto.start()
        eventually(lambda: not bus.trouble)
        parcel = Voice().parcel(alarm())
        single(parcel.topic, parcel.payload, 1, hostname="127.0.0.1", port=mosquitto.port)
        assert bus.receive(90).source == "mount"


def test_the_consumers_in_the_docs(request, mosquitto):
    page = (ROOT / "docs/monitoring.md").read_text()
    typed, by_zmq, by_paho = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    parcel = Voice().parcel(point := normal_point(0))
    with (
        outlet(request, "zeromq") as (endpoint, send),
        outlet(request, "mqtt") as (url, publish),
        ExitStack() as stack,
    ):
        for code, sender, *arguments in (
            (typed, publish, url),
            (by_zmq, send, endpoint),
            (by_paho, publish, "127.0.0.1", str(mosquitto.port)),
        ):
            assert len(code.splitlines()) <= 10
            command = [sys.executable, "-c", code, *arguments]
            process = stack.enter_context(subprocess.Popen(command, stdout=PIPE, text=True))
            stack.callback(process.kill)
            assert str(point.flight_s) in repeat_until_printed(sender, parcel, process)


def test_the_public_names_cover_every_kind_and_are_documented():
    page = (ROOT / "docs/monitoring.md").read_text()
    assert {each.__name__ for each in TYPES.values()} <= set(subscribe.__all__)
    assert [name for name in subscribe.__all__ if f"`{name}" not in page] == []
    for bad in (("nowhere",), ("mqtt://",), ("tcp://127.0.0.1:1", "alarms")):
        with pytest.raises(StationError):
            subscribe.Subscriber(*bad)


@pytest.mark.parametrize(
    "command",
    [
        ["watch", "--topic", "alarms"],
        ["network", "--share", "3/2"],
        ["web", "--host", ""],
        ["schema", "nothing"],
    ],
    ids=" ".join,
)
def test_wrong_usage(command):
    assert command[1].replace("nothing", "KIND") in refusal(*command, code=2)


def test_a_subscriber_with_keys(tmp_path):
    write_keys(tmp_path / "station")
    secret = next(each for each in tmp_path.glob("station.*") if each.suffix != ".key")
    access = write(tmp_path / "access.toml", ["[zeromq]", 'station_key_file = "station.key"'])
    parcel, keys = Voice().parcel(alarm()), ServerKeys.read(secret, [])
    with (
        closing(ZmqSender("tcp://127.0.0.1:*", keys=keys)) as sender,
        subscribe.Subscriber(sender.endpoint) as stranger,
        subscribe.Subscriber(sender.endpoint, access=access) as bus,
    ):
        assert eventually(lambda: [sender.send(parcel)] and bus.receive(0.1)).source == "mount"
        assert stranger.receive(0.1) is None
