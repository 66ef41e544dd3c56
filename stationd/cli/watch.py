"""`stationd watch`."""

import sys
from contextlib import suppress
from typing import Annotated

import typer

from stationd.cli import options
from stationd.cli.output import complain


def watch(
    sub: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="ZeroMQ. [default: tcp://127.0.0.1:5556]"),
    ] = None,
    mqtt: Annotated[str | None, typer.Option(metavar="URL", help="mqtt://HOST:PORT")] = None,
    as_json: options.Json = False,
) -> None:
    """Print the messages on the bus."""
    import asyncio
    import signal

    from stationd.bus.mqtt import Broker, mqtt_listen
    from stationd.bus.zeromq import DEFAULT_ENDPOINT, zmq_payloads
    from stationd.monitor.lines import Narrator, json_line
    from stationd.runtime.logs import quiet_libraries

    if sub and mqtt:
        raise typer.BadParameter("give --sub or --mqtt, not both")
    to_line = json_line if as_json else Narrator(every_s=1).line

    def show(payload: bytes) -> None:
        if line := to_line(payload):
            print(line, flush=True)

    with options.usage("--mqtt"):
        broker = Broker.parse(mqtt) if mqtt else None
    if sys.stderr.isatty():
        complain(f"listening to {broker or sub or DEFAULT_ENDPOINT}; Ctrl-C ends")
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    with suppress(KeyboardInterrupt):
        if broker:
            quiet_libraries()
            asyncio.run(mqtt_listen(broker, show, complain))
        else:
            with zmq_payloads(sub or DEFAULT_ENDPOINT) as payloads:
                for payload in payloads:
                    show(payload)
