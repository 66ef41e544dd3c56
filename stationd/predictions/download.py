"""Predictions fetched on a timer into the watched folder. A download is checked before it lands."""

import hashlib
import os
import time
import urllib.request
from collections.abc import Iterator, Sequence
from contextlib import suppress
from http.client import HTTPException, HTTPResponse
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlsplit

from stationd import __version__
from stationd.earth.instant import Instant
from stationd.earth.units import MJD_OF_1970, PS_PER_DAY
from stationd.errors import FileError, StationError
from stationd.formats.text import one_word, write_blocks
from stationd.orbits.sources import Settings, read_source
from stationd.runtime.backoff import Backoff
from stationd.runtime.clock import Clock
from stationd.runtime.executor import Executor

_RETRY_S = 300.0  # doubled after each failure, up to the period
_SILENCE_S, _LONGEST_S = 15.0, 300.0
_LARGEST_BYTES = 64 * 2**20


def check_url(url: str) -> None:
    """Raises ValueError, saying what is wrong."""
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("it must be an http:// or https:// address")
    if "@" in parts.netloc:
        raise ValueError("a name and password in the address are not supported")
    if not (url.isascii() and url.isprintable()) or " " in url:
        raise ValueError("spaces and letters beyond ASCII must be percent-encoded")


def file_name(url: str) -> str:
    """The name that a URL is saved under. URLs that differ only in their query get their own."""
    stem = one_word(urlsplit(url).path.rpartition("/")[2].replace(".", "-"))
    return f"{stem}-{hashlib.sha256(url.encode()).hexdigest()[:8]}"


class PredictionDownloads:
    """Downloads each URL when it is due, and retries those that fail.

    Call `fetch_due` every few seconds, from a task of its own, since a slow server holds it up.
    """

    def __init__(
        self, urls: Sequence[str], folder: Path, every_s: float, clock: Clock, executor: Executor
    ) -> None:
        for url in urls:
            check_url(url)
        self._urls, self._folder, self._every_s = urls, folder, every_s
        self._clock, self._executor = clock, executor
        self.failures: dict[str, str] = {}  # by file name, until that address next succeeds
        self._due: dict[str, Instant] = {}
        self._retries = {url: Backoff(min(_RETRY_S, every_s), every_s) for url in urls}

    async def fetch_due(self) -> list[Path]:
        """Fetches the URLs that are due. Returns the files that were renewed."""
        renewed = []
        for url in self._urls:
            path, now = self._folder / file_name(url), self._clock.now()
            if url not in self._due:  # so that a restart does not ask again; servers ban for that
                last = await self._executor.wait_on(_written, path)
                self._due[url] = last.plus(self._every_s) if last and last <= now else now
            if now < self._due[url]:
                continue
            try:
                await self._fetch(url, path)
            except StationError as error:
                self.failures[path.name] = str(error)
                wait_s = self._retries[url].next_s()
            else:
                self.failures.pop(path.name, None)
                self._retries[url].reset()
                renewed.append(path)
                wait_s = self._every_s
            self._due[url] = self._clock.now().plus(wait_s)
        return renewed

    async def _fetch(self, url: str, path: Path) -> None:
        staged = path.with_name(f".{path.name}")
        shown = url.partition("?")[0]  # a query may hold a key, and alarms are published
        try:
            await self._executor.wait_on(_download, url, staged)
            await self._executor.compute(_check, staged)
            await self._executor.wait_on(_move_into_place, staged, path, self._clock.now())
        except FileError as error:
            with suppress(OSError):
                await self._executor.wait_on(staged.unlink)
            raise StationError(
                f"{shown}: {str(error).replace(str(staged), 'the download')}"
            ) from None
        except (OSError, HTTPException, ValueError) as error:
            raise StationError(f"{shown}: {_cause(error)}") from None


def _cause(error: Exception) -> str:
    if isinstance(error, HTTPError):
        error.close()
        return f"the server answered {error.code} {error.reason}"
    reason = getattr(error, "reason", error)
    return getattr(reason, "strerror", None) or str(reason) or type(reason).__name__


def _download(url: str, staged: Path) -> None:
    request = urllib.request.Request(url, headers={"User-Agent": f"stationd/{__version__}"})
    with urllib.request.urlopen(request, timeout=_SILENCE_S) as response:
        blocks = list(_blocks(response))
    write_blocks(staged, blocks)


def _blocks(response: HTTPResponse) -> Iterator[bytes]:
    total, deadline_s = 0, time.monotonic() + _LONGEST_S
    while block := response.read1(2**16):
        if (total := total + len(block)) > _LARGEST_BYTES:
            raise ValueError(f"it is larger than {_LARGEST_BYTES >> 20} MiB")
        if time.monotonic() > deadline_s:
            raise ValueError(f"it took more than {_LONGEST_S:.0f} s")
        yield block
    if missing := getattr(response, "length", None):
        raise ValueError(f"the connection was closed with {missing} bytes to come")


def _check(staged: Path) -> None:
    if cause := read_source(staged, Settings()).cut_short:
        raise FileError(cause)


def _move_into_place(staged: Path, path: Path, now: Instant) -> None:
    mjd, of_day_ps = now.utc()
    unix_ns = ((mjd - MJD_OF_1970) * PS_PER_DAY + of_day_ps) // 1000
    os.utime(staged, ns=(unix_ns, unix_ns))
    staged.replace(path)


def _written(path: Path) -> Instant | None:
    try:
        return Instant.from_unix_ns(path.stat().st_mtime_ns)
    except OSError:
        return None
