"""No task dies unseen: an unexpected exception is logged, raises an alarm, and is retried."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import Any

import structlog

from stationd.control.health.alarms import Alarms
from stationd.control.health.faults import Fault, Faults
from stationd.errors import printable
from stationd.runtime.backoff import Backoff

log = structlog.get_logger()

_QUIET_S = 10.0  # with no new crash, after which the alarm clears
_RETRY_S = 1.0, 5.0


def describe(error: BaseException) -> str:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return printable(f"{type(error).__name__}: {error}"[:200])


def is_cancelled() -> bool:
    """Whether this task was told to end, rather than having awaited one that was."""
    task = asyncio.current_task()
    return task is None or task.cancelling() > 0


class Crashes:
    """Catches the exceptions of the daemon's parts. A part is a fault's type, or a plain name."""

    def __init__(self, alarms: Alarms, faults: Faults) -> None:
        self._alarms, self._faults = alarms, faults
        self._clearing: dict[Fault | str, asyncio.TimerHandle] = {}

    async def keep_running(
        self,
        part: Fault | str,
        job: Callable[[], Awaitable[None]],
        is_over: Callable[[], bool] = bool,
    ) -> None:
        """Runs the job until it returns, and again after each exception until it `is_over`."""
        backoff = Backoff(*_RETRY_S)
        while True:
            with self.catching(part):
                return await job()
            if is_over():
                return None
            await backoff.wait()

    @contextmanager
    def catching(self, part: Fault | str) -> Iterator[None]:
        try:
            yield
        except asyncio.CancelledError as error:
            if is_cancelled():
                raise
            self.note(part, error)
        except Exception as error:
            self.note(part, error)

    def note(self, part: Fault | str, error: BaseException) -> None:
        if clearing := self._clearing.get(part):
            clearing.cancel()
        else:
            name = part.source if isinstance(part, Fault) else part
            log.error("a task crashed", task=name, exc_info=error)
            cause = f"it crashed and is restarted; please report the log ({describe(error)})"
            self._set(part, cause)
        self._clearing[part] = asyncio.get_running_loop().call_later(_QUIET_S, self._clear, part)

    def note_stray(self, _loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """The event loop's handler, for an exception in a callback or in a task with no owner."""
        if error := context.get("exception"):
            self.note("callback", error)
        else:
            log.warning("the event loop reports", message=context["message"])

    def _clear(self, part: Fault | str) -> None:
        del self._clearing[part]
        self._set(part, None)

    def _set(self, part: Fault | str, cause: str | None) -> None:
        if isinstance(part, Fault):
            self._faults.set(part, cause)
        else:
            self._alarms.set(f"task/{part}", cause)
