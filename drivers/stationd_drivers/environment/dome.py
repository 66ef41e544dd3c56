"""A dome that is worked by other programs: one to open it, one to close it, and one to ask."""

import asyncio
import os
import signal
from contextlib import suppress
from typing import Annotated

import msgspec

from stationd.devices import DeviceSetup, DomeState, Health, Reading, Status
from stationd.runtime.systemd import command_environment

Command = Annotated[list[str], msgspec.Meta(min_length=1)]

_ASK_PATIENCE_S = 5.0
_RETRY_S = 10.0
_MOST_BYTES = 4096


class Options(msgspec.Struct, forbid_unknown_fields=True):
    """The `options` table of a dome: its three commands, and their timing."""

    open: Command
    close: Command
    status: Command
    poll_s: Annotated[float, msgspec.Meta(ge=0.1, le=10)] = 2.0
    move_s: Annotated[float, msgspec.Meta(ge=1, le=3600)] = 180.0


class _Failed(Exception):
    """A dome command could not run, took too long or ended with an error."""


async def _call(command: list[str], patience_s: float) -> str:
    """Runs a command without a shell, and gives the last word that it prints."""
    try:
        process = await asyncio.create_subprocess_exec(
            *command,
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            env=command_environment(),
            start_new_session=True,
        )
    except (OSError, ValueError) as error:
        raise _Failed(f"cannot run {command[0]}: {getattr(error, 'strerror', error)}") from None
    said = b""
    try:
        async with asyncio.timeout(patience_s):
            while process.stdout and (more := await process.stdout.read(_MOST_BYTES)):
                said = (said + more)[-_MOST_BYTES:]
            code = await process.wait()
    except TimeoutError:
        raise _Failed(f"{command[0]} did not end within {patience_s:g} s") from None
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            await process.wait()
    if code:
        raise _Failed(f"{command[0]} ended with status {code}")
    return "".join(said.decode(errors="replace").lower().split()[-1:])


class CommandDome:
    """A dome that is opened, closed and polled by running the station's own programs."""

    def __init__(self, setup: DeviceSetup) -> None:
        self._options, self._clock = setup.read_options(Options), setup.clock
        self.lasts_s = 2 * self._options.poll_s + 1
        self.state: Reading[DomeState] | None = None
        self._asked = Health(Status.STARTING, "not yet asked")
        self._move_failure: str | None = None
        self._wanted: DomeState | None = None
        self._changed = asyncio.Event()

    @property
    def health(self) -> Health:
        return Health(Status.FAULT, self._move_failure) if self._move_failure else self._asked

    def open(self) -> None:
        self._want(DomeState.OPEN)

    def close(self) -> None:
        self._want(DomeState.CLOSED)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(self._keep_asking())
            while True:  # a new order cancels the move in progress
                self._changed.clear()
                moving = group.create_task(self._keep_moving())
                await self._changed.wait()
                moving.cancel()
                await asyncio.wait([moving])

    def _want(self, state: DomeState) -> None:
        if state is not self._wanted:
            self._wanted, self._move_failure = state, None
            self._changed.set()

    async def _keep_asking(self) -> None:
        while True:
            asked = self._clock.now()
            try:
                word = await _call(self._options.status, _ASK_PATIENCE_S)
            except _Failed as error:
                self.state, self._asked = None, Health(Status.UNREACHABLE, str(error))
            else:
                state = DomeState(word) if word in ("open", "closed") else DomeState.BETWEEN
                self.state = Reading(state, asked)
                self._asked = Health(Status.OK, f"the dome is {state}")
            await asyncio.sleep(self._options.poll_s)

    async def _keep_moving(self) -> None:
        """The command is always given once, since the last answer may be out of date."""
        options, loop = self._options, asyncio.get_running_loop()
        while self._wanted:
            due_s = loop.time() + options.move_s
            try:
                await _call(
                    options.open if self._wanted == "open" else options.close, options.move_s
                )
                self._move_failure = None
            except _Failed as error:
                self._move_failure, due_s = str(error), loop.time() + _RETRY_S
            while loop.time() < due_s or self._is_there():
                await asyncio.sleep(options.poll_s)
                if self._is_there():
                    self._move_failure = None

    def _is_there(self) -> bool:
        return self.state is not None and self.state.value is self._wanted
