"""`stationd watch` and `stationd schema`."""

import json
import sys
import time
from collections import deque
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from stationd.cli import listening, options
from stationd.cli.output import complain

if TYPE_CHECKING:
    from stationd.monitor.feed import Feed

_FRAME_S = 0.25


def watch(
    sub: listening.Sub = None,
    mqtt: listening.Mqtt = None,
    access: listening.Access = None,
    topic: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILTER",
            help="A kind or an MQTT filter: alarm, fix/#, stationd/graz/#. Repeats.",
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show the stations on the bus, live.

    With --topic or --json, or into a pipe, it prints the messages as lines.
    """
    from stationd.monitor.feed import Feed
    from stationd.monitor.topics import Topics

    address = listening.read_address(sub, mqtt, access)
    with options.usage("--topic"):
        topics = Topics(topic or [])
    with closing(Feed(address, topics)) as feed:
        with listening.until_interrupted():
            if listening.on_a_screen() and not (as_json or topic):
                _show(feed)
            else:
                _print(feed, as_json)
        complain(str(feed.counts))


def _show(feed: "Feed") -> None:
    from stationd.monitor.board import Board

    board, due_s, gaps = Board(), 0.0, deque[str](maxlen=3)
    with listening.live_view(feed, gaps) as draw:
        while True:
            for delivery in feed.take(_FRAME_S):
                board.take(delivery)
                if gap := delivery.gap():
                    gaps.append(f"{(delivery.envelope.time or '')[11:19]}  {gap}")
            if time.monotonic() >= due_s:
                draw(board)
                due_s = time.monotonic() + _FRAME_S


def _print(feed: "Feed", as_json: bool) -> None:
    from stationd.monitor.lines import Narrator, json_line

    narrator, trouble, dropped = Narrator(every_s=1), None, 0
    if sys.stderr.isatty():
        complain(f"listening to {feed.address}; Ctrl-C ends")
    while True:
        for delivery in feed.take(_FRAME_S):
            if gap := delivery.gap():
                complain(gap)
            if as_json:
                line = json_line(delivery.payload)
            else:
                line = narrator.tell(delivery.message) if delivery.message else None
            if line:
                print(line)
        sys.stdout.flush()
        if feed.trouble != trouble:
            trouble = feed.trouble
            complain(f"{trouble}; still trying" if trouble else f"connected to {feed.address}")
        if (bad := feed.counts.malformed + feed.counts.oversized) > 2 * dropped:
            dropped = bad  # ever more rarely, so that a flood stays readable
            complain(f"malformed or oversized messages dropped so far: {bad}")


def schema(kind: Annotated[str | None, typer.Argument(metavar="[KIND]")] = None) -> None:
    """Print the JSON Schema of a kind of message, or all of them by kind."""
    from stationd.bus.kinds import KINDS, added_types
    from stationd.monitor.schema import schema_of

    kinds = [*KINDS, *added_types()]
    if kind and kind not in kinds:
        raise typer.BadParameter(f"choose one of {', '.join(kinds)}", param_hint="KIND")
    print(json.dumps(schema_of(kind) if kind else {k: schema_of(k) for k in kinds}, indent=2))
