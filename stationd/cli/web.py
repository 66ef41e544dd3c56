"""`stationd web`."""

from contextlib import closing
from functools import partial
from typing import Annotated

import typer

from stationd.cli import listening
from stationd.cli.output import complain

DEFAULT_PORT = 8556


def web(
    sub: listening.Sub = None,
    mqtt: listening.Mqtt = None,
    access: listening.Access = None,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any that is free.")
    ] = DEFAULT_PORT,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="To listen on. The page asks no password.")
    ] = "127.0.0.1",
) -> None:
    """Serve a live page of the stations on the bus, and /metrics for Prometheus."""
    from stationd.monitor import web as server
    from stationd.monitor.feed import Feed

    address = listening.read_address(sub, mqtt, access)
    if not host.strip():  # which would mean every interface
        raise typer.BadParameter("it is empty", param_hint="--host")
    with (
        listening.until_interrupted(),
        server.listening(host, port) as listener,
        closing(Feed(address)) as feed,
    ):
        complain(f"showing {address} at {server.url_of(listener)}")
        listening.run_until_signal(partial(server.Page(feed).serve, listener))
