"""A helper process that lasts as long as a `with` block."""

import multiprocessing
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

import structlog

from stationd.errors import StationError
from stationd.runtime.executor import live_and_die_with_parent

_START_S, _STOP_S = 60.0, 3.0
_WATCH_S, _RETRY_S = 0.5, 2.0

log = structlog.get_logger()


class _Child:
    """A process that has started. `ready` is the first thing that it sent."""

    def __init__(self, name: str, main: Callable[..., None], args: tuple[object, ...]) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self.process = context.Process(target=_run, args=(main, theirs, args), name=name)
        self.process.start()
        theirs.close()
        try:
            self.ready = self._first_message(name)
        except BaseException:
            self.stop()
            raise

    def _first_message(self, name: str) -> Any:
        if not self._pipe.poll(_START_S):
            raise StationError(f"{name} did not start")
        try:
            message = self._pipe.recv()
        except EOFError:
            raise StationError(f"{name} ended while starting") from None
        if isinstance(message, StationError):
            raise message
        return message

    def stop(self) -> None:
        self._pipe.close()
        self.process.join(_STOP_S)
        self.process.kill()
        self.process.join()


@contextmanager
def child_process(name: str, main: Callable[..., None], *args: object) -> Iterator[Any]:
    """Runs `main(pipe, *args)`, and gives the first thing that it sends.

    `main` should return once the pipe has something to read, which is when the block ends.
    """
    child = _Child(name, main, args)
    try:
        yield child.ready
    finally:
        child.stop()


@contextmanager
def restarting_child(
    name: str,
    main: Callable[..., None],
    args: tuple[object, ...],
    later_args: Callable[[Any], tuple[object, ...]],
) -> Iterator[Any]:
    """As `child_process`, but a process that dies is replaced.

    `later_args` makes the arguments for that from what the first process sent.
    """
    child, ending = _Child(name, main, args), threading.Event()
    ready = child.ready

    def keep_alive() -> None:
        nonlocal child
        while not ending.wait(_WATCH_S):
            if child.process.is_alive():
                continue
            log.error(
                "a process died, and is started again", name=name, code=child.process.exitcode
            )
            child.stop()
            try:
                child = _Child(name, main, later_args(ready))
            except Exception as error:  # this thread must outlast whatever went wrong
                log.error("cannot start a process again", name=name, cause=str(error))
                ending.wait(_RETRY_S)

    watcher = threading.Thread(target=keep_alive, name=f"watch {name}", daemon=True)
    watcher.start()
    try:
        yield ready
    finally:
        ending.set()
        watcher.join()
        child.stop()


def _run(main: Callable[..., None], pipe: Connection, args: tuple[object, ...]) -> None:
    live_and_die_with_parent()
    try:
        main(pipe, *args)
    except StationError as error:
        pipe.send(error)
