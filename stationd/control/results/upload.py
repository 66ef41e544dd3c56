"""Hands finished products to the station's own upload command, until it has taken each one."""

import asyncio
import os
import signal
import subprocess
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

import structlog

from stationd.config.outputs import UploadSection
from stationd.control.health.alarms import Alarms
from stationd.errors import StationError
from stationd.runtime.backoff import Backoff
from stationd.runtime.executor import Executor
from stationd.runtime.systemd import command_environment
from stationd.store.folder import PassPlace
from stationd.store.receipts import Receipt, write_receipt

log = structlog.get_logger()

LOG_NAME = "upload.log"
_RETRY_S = (30.0, 3600.0)
_AFTER_FAILURE_S = 5.0
_POLL_S = 0.1


@dataclass
class _Job:
    """One file that waits to be uploaded."""

    place: PassPlace
    receipt: Receipt
    name: str
    due_s: float = 0.0
    backoff: Backoff = field(default_factory=lambda: Backoff(*_RETRY_S))
    failure: str | None = None


class Uploader:
    """Each file has its own backoff, so one that is always refused holds up no other."""

    def __init__(
        self, settings: Callable[[], UploadSection | None], executor: Executor, alarms: Alarms
    ) -> None:
        self._settings, self._executor, self._alarms = settings, executor, alarms
        self._jobs: dict[tuple[PassPlace, str], _Job] = {}
        self._work, self._stopping = asyncio.Event(), threading.Event()

    def wanted(self, receipt: Receipt) -> list[str]:
        settings = self._settings()
        if settings is None or receipt.simulated:
            return []
        return [name for name in receipt.files if name.rpartition(".")[2] in settings.products]

    def add(self, place: PassPlace, receipt: Receipt) -> None:
        self._jobs |= {(place, name): _Job(place, receipt, name) for name in receipt.to_upload}
        self._work.set()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        try:
            while True:
                self._work.clear()
                job = min(self._jobs.values(), key=lambda each: each.due_s, default=None)
                if job and job.due_s <= loop.time() and (settings := self._settings()):
                    await self._try(job, settings)
                    continue
                early_s = job.due_s - loop.time() if job else None
                with suppress(TimeoutError):
                    async with asyncio.timeout(
                        early_s and (early_s if early_s > 0 else _RETRY_S[0])
                    ):
                        await self._work.wait()
        finally:
            self._stopping.set()

    async def _try(self, job: _Job, settings: UploadSection) -> None:
        path, wait_on = job.place.products / job.name, self._executor.wait_on
        output = job.place.data_dir / LOG_NAME
        if not await wait_on(os.path.exists, path):
            self._alarms.set("upload", f"{path} has gone before it was uploaded")
            await self._settle(job)
            return
        job.failure = await wait_on(_run_command, settings, path, output, self._stopping)
        if job.failure is None:
            log.info("uploaded", file=str(path))
            job.receipt.uploaded.append(job.name)
            await self._settle(job)
        else:
            job.due_s = asyncio.get_running_loop().time() + job.backoff.next_s()
        failures = (f"{each.name}: {each.failure}" for each in self._jobs.values() if each.failure)
        self._alarms.set("upload", next(failures, None))
        if job.failure:
            await asyncio.sleep(_AFTER_FAILURE_S)

    async def _settle(self, job: _Job) -> None:
        del self._jobs[job.place, job.name]
        job.receipt.to_upload.remove(job.name)
        try:
            await self._executor.wait_on(write_receipt, job.place, job.receipt)
        except StationError as error:
            log.warning("the file will be uploaded again after a restart", cause=str(error))


def _run_command(
    settings: UploadSection, path: Path, output: Path, stopping: threading.Event
) -> str | None:
    """Why the upload failed. Its arguments and output may hold secrets, so are not quoted."""
    program, *words = settings.command
    words = [
        str(path).join(p.replace("{name}", path.name) for p in w.split("{file}")) for w in words
    ]
    label = Path(program).name.split(" ")[0]
    with ExitStack() as stack:
        sink = subprocess.DEVNULL
        with suppress(OSError):  # a full disk is no reason not to upload
            sink = os.open(output, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
            stack.callback(os.close, sink)
        try:
            process = subprocess.Popen(
                [program, *words],
                stdin=subprocess.DEVNULL,
                stdout=sink,
                stderr=sink,
                env=command_environment(),
                start_new_session=True,
            )
        except OSError as error:
            return f"cannot run {label}: {error.strerror}"
    for _ in range(max(round(settings.timeout_s / _POLL_S), 1)):
        with suppress(subprocess.TimeoutExpired):
            status = process.wait(_POLL_S)
            return f"{label} ended with status {status}; see {output}" if status else None
        if stopping.is_set():
            break
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    return f"{label} took over {settings.timeout_s:g} s"
