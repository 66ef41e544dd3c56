import json
import signal
from typing import ClassVar

import pytest
import zmq

from stationd.bus import messages
from stationd.bus.broker import embedded_broker
from stationd.bus.mqtt import Broker
from stationd.bus.publisher import Publisher
from stationd.bus.zeromq import ZmqSender
from stationd.errors import StationError
from stationd.monitor.lines import Narrator
from tests.support import eventually, mqtt_subscriber


class Retained(messages.Message, kw_only=True, tag="other"):
    qos: ClassVar[int] = 0
    retained: ClassVar[bool] = True


def alarm(text="x"):
    return messages.Alarm(time="2020-01-01T00:00:00.000Z", source="test", active=True, message=text)


def test_results_wait_for_a_broker_that_is_down_and_the_status_is_sent_again(mosquitto):
    with mqtt_subscriber(mosquitto.port, "keeper"):
        pass
    with Publisher("a", None, Broker.parse(mosquitto.url)) as bus:
        mosquitto.stop()
        bus.publish(messages.StationStatus(time="now", state="tracking"))
        for _ in range(50):
            bus.publish(alarm())
        eventually(lambda: bus.trouble)
        mosquitto.start()
        eventually(lambda: not bus.trouble and not bus.unsent)
    with mqtt_subscriber(mosquitto.port, "keeper") as heard:
        eventually(lambda: any(each.retain for each in heard) and len(heard) > 50)
    numbers = [
        json.loads(each.payload)["seq"] for each in heard if each.topic == "stationd/a/alarm"
    ]
    assert list(dict.fromkeys(numbers)) == list(range(1, 51))
    assert [json.loads(each.payload)["state"] for each in heard if each.retain] == ["tracking"]


@pytest.mark.parametrize("hold", [False, True])
def test_a_frozen_broker_and_a_stuck_subscriber_cost_a_prompt_one_nothing(mosquitto, hold):
    sender = ZmqSender("tcp://127.0.0.1:*")
    with zmq.Context() as context, context.socket(zmq.SUB) as stuck:
        stuck.subscribe("")
        stuck.connect(sender.endpoint)
        with (
            sender.own_subscriber([""]) as prompt,
            Publisher("a", sender, Broker.parse(mosquitto.url), hold) as bus,
        ):
            mosquitto.process.send_signal(signal.SIGSTOP)
            try:
                for _ in range(3000):
                    bus.publish(alarm("x" * 500))
                numbers = [json.loads(prompt.recv_multipart()[1])["seq"] for _ in range(3000)]
            finally:
                mosquitto.process.send_signal(signal.SIGCONT)
    sender.close()
    assert numbers == list(range(1, 3001))


def test_a_subscriber_that_never_reads_loses_its_own_messages_and_holds_up_nothing():
    sender, count = ZmqSender("tcp://127.0.0.1:*"), 40_000
    with zmq.Context() as context, context.socket(zmq.SUB) as stuck:
        stuck.rcvhwm, stuck.rcvbuf = 1, 4096
        stuck.subscribe("")
        stuck.connect(sender.endpoint)
        eventually(lambda: sender.send(messages.Parcel("", b"", 0, False)) or stuck.poll(0))
        with sender.own_subscriber([""]) as prompt, Publisher("a", sender, None) as bus:
            for first in range(1, count, 1000):
                for _ in range(1000):
                    bus.publish(alarm("x" * 1000))
                numbers = [json.loads(prompt.recv_multipart()[1])["seq"] for _ in range(1000)]
                assert numbers == list(range(first, first + 1000))
        assert bus.dropped["bus"] == 0
        sender.close()  # returns, though that subscriber's queue is full
        kept = sum(1 for _ in iter(lambda: stuck.poll(200) and stuck.recv_multipart(), 0))
    assert 0 < kept < count - 10_000


def test_a_broker_that_has_forgotten_everything_gets_each_retained_kind_again(mosquitto, tmp_path):
    with Publisher("a", None, Broker.parse(mosquitto.url)) as bus:
        bus.publish(messages.StationStatus(time="now", state="tracking"))
        bus.publish(Retained(time="now"))
        assert bus.flush()
        eventually(lambda: not bus.unsent)
        mosquitto.stop()
        (tmp_path / "mosquitto.db").unlink()
        bus.publish(alarm())
        eventually(lambda: bus.trouble)
        mosquitto.start()
        eventually(lambda: not bus.trouble and not bus.unsent)
    with mqtt_subscriber(mosquitto.port) as heard:
        eventually(lambda: len(heard) == 2)
    assert {each.topic for each in heard} == {"stationd/a/status", "stationd/a/other"}
    assert any(b"tracking" in each.payload for each in heard)


def test_a_port_in_use_is_named():
    sender = ZmqSender("tcp://127.0.0.1:*")
    with pytest.raises(StationError, match=f"cannot publish on {sender.endpoint}: Address"):
        ZmqSender(sender.endpoint)
    taken = Broker("127.0.0.1", int(sender.endpoint.rpartition(":")[2]))
    with pytest.raises(StationError, match=f"cannot listen on {taken}"), embedded_broker(taken):
        pass
    with embedded_broker(taken, or_any_port=True) as other:
        assert other.port != taken.port
    sender.close()


def test_what_is_on_the_bus_cannot_steer_a_terminal():
    narrator = Narrator(1)
    assert narrator.line(messages.encode(alarm("\x1b[2J\nhi"))).endswith("test: ?[2J?hi")
    assert "cannot read" in narrator.line(b"\xff{")
