"""A helper process that lasts as long as a `with` block."""

import multiprocessing
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

from stationd.errors import StationError
from stationd.runtime.executor import live_and_die_with_parent

_START_S, _STOP_S = 60.0, 3.0


@contextmanager
def child_process(name: str, main: Callable[..., None], *args: object) -> Iterator[Any]:
    """Runs `main(pipe, *args)`, and gives the first thing that it sends.

    `main` should return once the pipe has something to read, which is when the block ends.
    """
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_run, args=(main, theirs, args), name=name)
    process.start()
    theirs.close()
    try:
        try:
            ready = ours.recv() if ours.poll(_START_S) else StationError(f"{name} did not start")
        except EOFError:
            ready = StationError(f"{name} ended while starting")
        if isinstance(ready, StationError):
            raise ready
        yield ready
    finally:
        ours.close()
        process.join(_STOP_S)
        process.kill()
        process.join()


def _run(main: Callable[..., None], pipe: Connection, args: tuple[object, ...]) -> None:
    live_and_die_with_parent()
    try:
        main(pipe, *args)
    except StationError as error:
        pipe.send(error)
