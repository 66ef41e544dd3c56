"""The embedded MQTT broker, for the demo and for small stations. It speaks MQTT 3.1.1.

It has a process of its own, so that its subscribers cannot take time from the pointing loop.
"""

import asyncio
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection

from stationd.bus.mqtt import Broker
from stationd.errors import StationError
from stationd.runtime.child import restarting_child
from stationd.runtime.logs import quiet_libraries

DEFAULT_URL = "mqtt://127.0.0.1:1883"
_DRAIN_S = 0.5  # for the final messages to reach subscribers


@contextmanager
def embedded_broker(address: Broker, or_any_port: bool = False) -> Iterator[Broker]:
    """If its process dies, another is started on the same port."""
    with restarting_child(
        "the embedded broker", _main, (address, or_any_port), lambda bound: (bound, False)
    ) as bound:
        yield bound


def _main(pipe: Connection, address: Broker, or_any_port: bool) -> None:
    quiet_libraries()
    asyncio.run(_serve(pipe, address, or_any_port))


async def _serve(pipe: Connection, address: Broker, or_any_port: bool) -> None:
    from amqtt.errors import BrokerError

    from stationd.bus.bounded_broker import BoundedBroker

    ports = [address.port] if address.port else []
    if or_any_port or not address.port:
        ports += [0, 0, 0]  # another program may take a free port before the broker binds it
    for port in ports:
        bound = Broker(address.host, port or _free_port(address.host))
        listener = {"type": "tcp", "bind": str(bound).removeprefix("mqtt://")}
        plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        server = BoundedBroker({"listeners": {"default": listener}, "plugins": plugins})
        try:
            await server.start()
            break
        except BrokerError as error:
            cause = getattr(error.__cause__, "strerror", error)
    else:
        raise StationError(f"the embedded broker cannot listen on {address}: {cause}")
    pipe.send(bound)
    ended = asyncio.Event()
    asyncio.get_running_loop().add_reader(pipe.fileno(), ended.set)
    ending = asyncio.create_task(ended.wait())
    # Without these tasks it would take messages and pass none on. Ending gets it a new process.
    vital = [server._broadcast_task, server._session_monitor_task]
    await asyncio.wait([ending, *filter(None, vital)], return_when=asyncio.FIRST_COMPLETED)
    if not ended.is_set():
        os._exit(1)
    asyncio.get_running_loop().remove_reader(pipe.fileno())
    await asyncio.sleep(_DRAIN_S)
    await server.shutdown()


def _free_port(host: str) -> int:
    with socket.create_server((host, 0)) as probe:
        return int(probe.getsockname()[1])
