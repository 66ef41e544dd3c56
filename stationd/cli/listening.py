"""What the commands that subscribe have in common."""

import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stationd.cli import options

if TYPE_CHECKING:
    import asyncio

    from stationd.monitor.board import Board
    from stationd.monitor.feed import Address, Feed

Sub = Annotated[
    list[str] | None,
    typer.Option(
        "--sub", metavar="ENDPOINT", help="ZeroMQ. Repeats. [default: tcp://127.0.0.1:5556]"
    ),
]
Mqtt = Annotated[
    str | None, typer.Option("--mqtt", metavar="URL", help="mqtt://HOST:PORT, or mqtts://")
]
Access = Annotated[
    Path | None,
    typer.Option("--access", metavar="FILE", help="Passwords and keys for a secured bus."),
]


def read_address(sub: list[str] | None, mqtt: str | None, path: Path | None) -> "Address":
    from stationd.bus.access import read_access
    from stationd.bus.zeromq import DEFAULT_ENDPOINT
    from stationd.monitor.feed import Address

    if sub and mqtt:
        raise typer.BadParameter("give --sub or --mqtt, not both")
    access = read_access(path)
    if mqtt is None:
        return Address(None, sub or [DEFAULT_ENDPOINT], access.curve())
    with options.usage("--mqtt"):
        return Address(access.broker(mqtt))


@contextmanager
def until_interrupted() -> Iterator[None]:
    """SIGINT, SIGTERM and a reader that has gone, as after `| head`, all end it quietly."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            yield
    except* BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def run_until_signal(serve: Callable[["asyncio.Event"], Coroutine[None, None, None]]) -> None:
    import asyncio

    async def main() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        await serve(stop)

    asyncio.run(main())


def on_a_screen() -> bool:
    return sys.stdout.isatty() and os.environ.get("TERM") != "dumb"


@contextmanager
def live_view(feed: "Feed", notes: deque[str]) -> Iterator[Callable[["Board"], None]]:
    """Gives what draws the board."""
    from rich.live import Live

    from stationd.monitor.live import screen

    with Live(auto_refresh=False, screen=True) as live:
        yield lambda board: live.update(
            screen(board, feed, live.console.height, notes), refresh=True
        )
