"""Fetches aircraft.json from a file or over HTTP, without ever blocking the event loop."""

import asyncio
import os
import ssl
import stat
from concurrent.futures import Future
from dataclasses import replace
from urllib.parse import quote, urlsplit

from stationd.devices import DeviceSetup
from stationd.errors import StationError
from stationd_drivers.wire.http import Response, find_response
from stationd_drivers.wire.link import Link, LinkError
from stationd_drivers.wire.ports import start_job

_MOST_BYTES = 2 * 2**20  # some 3,000 aircraft
_TOO_LARGE = f"the file is over {_MOST_BYTES // 2**20} MB; use a single receiver's aircraft.json"
_ANSWER_S = 3.0
_USUAL_PATH = "/data/aircraft.json"


def _read_file(path: str) -> bytes:
    try:
        with open(path, "rb", opener=lambda p, flags: os.open(p, flags | os.O_NONBLOCK)) as file:
            if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                raise LinkError("this is no ordinary file; give the path of aircraft.json")
            data = file.read(_MOST_BYTES + 1)
    except FileNotFoundError:
        raise LinkError("there is no such file; does the decoder run, with --write-json?") from None
    except IsADirectoryError:
        raise LinkError("this is a folder; give the path of aircraft.json in it") from None
    except OSError as error:
        raise LinkError(f"cannot read: {error.strerror}") from None
    if len(data) > _MOST_BYTES:
        raise LinkError(_TOO_LARGE)
    return data


class _NoWire(asyncio.WriteTransport):
    """What a link holds open for a file, which is opened anew for each reading."""

    def get_write_buffer_size(self) -> int:
        return 0

    def close(self) -> None:
        pass


class FileSource:
    """A file that the decoder replaces about once a second."""

    def __init__(self, setup: DeviceSetup, path: str) -> None:
        self.setup, self._path = replace(setup, connector=self._connect), path
        self._reading: Future[bytes] | None = None

    async def _connect(self, protocol: asyncio.Protocol) -> asyncio.WriteTransport:
        return _NoWire()

    async def fetch(self, link: Link) -> bytes:
        """A hung network disk holds up one thread at most, and not the daemon's exit."""
        if self._reading is None or self._reading.done():
            self._reading = start_job(self._path, lambda: _read_file(self._path))
        try:
            return await asyncio.wait_for(asyncio.wrap_future(self._reading), _ANSWER_S)
        except TimeoutError:
            raise LinkError("reading the file hangs; check its disk") from None


class HttpSource:
    """A web server. It is asked over the link, which can record the traffic or be simulated."""

    def __init__(self, setup: DeviceSetup) -> None:
        port = setup.port or ""
        try:
            self._url = url = urlsplit(port if "://" in port else "http://localhost")
        except ValueError as error:
            raise StationError(f"{setup.name}.port is no web address: {error}") from None
        target = url.path if url.path.strip("/") else _USUAL_PATH
        if url.query:
            target += f"?{url.query}"
        self._request = (
            f"GET {quote(target, safe='/?&=%,:+')} HTTP/1.1\r\nHost: {url.netloc}\r\n"
            "Accept-Encoding: identity\r\nCache-Control: no-cache\r\n\r\n"
        ).encode()
        self._tls = ssl.create_default_context() if url.scheme == "https" else None
        self.setup = replace(setup, connector=setup.connector or self._connect)
        self._must_reopen = False

    async def _connect(self, protocol: asyncio.Protocol) -> asyncio.WriteTransport:
        loop, url = asyncio.get_running_loop(), self._url
        port = url.port or (443 if self._tls else 80)
        try:
            async with asyncio.timeout(_ANSWER_S):
                opened = await loop.create_connection(
                    lambda: protocol, url.hostname or "", port, ssl=self._tls
                )
        except ssl.SSLError as error:
            raise LinkError(f"TLS fails ({error.reason}); check the server's certificate") from None
        return opened[0]

    async def fetch(self, link: Link) -> bytes:
        response = None if self._must_reopen else await self._exchange(link)
        if response is None:  # a server may close a connection at any time
            self._must_reopen = False
            await link.reopen()
            response = await self._exchange(link)
        if response is None:
            raise LinkError("the server hangs up without a whole answer; is it a web server?")
        if response.status != 200:
            raise LinkError(
                f"the server answers with HTTP {response.status}; give the exact address of "
                f"aircraft.json, which often ends in {_USUAL_PATH}"
            )
        self._must_reopen = response.closes
        return response.body

    async def _exchange(self, link: Link) -> Response | None:
        """None if the connection closed too soon."""
        loop, heard = asyncio.get_running_loop(), b""
        deadline_s = loop.time() + _ANSWER_S
        link.write(self._request)
        while (left_s := deadline_s - loop.time()) > 1e-6:
            try:
                heard += await link.read(left_s)
            except LinkError:
                return find_response(heard, closed=True)
            if len(heard) > _MOST_BYTES:
                raise LinkError(_TOO_LARGE)
            if response := find_response(heard):
                return response
        raise LinkError(f"no whole HTTP answer came in {_ANSWER_S:g} s; check the address")


def json_source(setup: DeviceSetup) -> FileSource | HttpSource:
    if setup.port and "://" not in setup.port and not setup.connector:
        return FileSource(setup, setup.port)
    return HttpSource(setup)
