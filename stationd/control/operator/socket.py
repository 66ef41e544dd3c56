"""The control socket: one line of JSON in, and one out. The bus takes no commands."""

import asyncio
import os
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import msgspec
import structlog

from stationd.config.station import Config
from stationd.control.health.crashes import describe
from stationd.errors import FileError, StationError
from stationd.runtime import sockets

log = structlog.get_logger()

_LONGEST_LINE_BYTES = 4096
_MOST_CLIENTS = 16


Handler = Callable[[dict[str, Any]], Awaitable[dict[str, Any]]]


def socket_path(config: Config, simulated: bool) -> Path:
    """A simulation must never answer in the place of the real station."""
    if simulated:
        return config.data_dir / sockets.NAME
    folder = os.environ.get("RUNTIME_DIRECTORY", "").partition(":")[0]
    return config.station.control_socket or Path(folder or config.data_dir) / sockets.NAME


def _listener(path: Path) -> socket.socket:
    with suppress(OSError), sockets.connected(path, 1):
        raise FileError.at(path, None, "another stationd is answering there")
    server = socket.socket(socket.AF_UNIX)
    try:
        if path.is_socket():
            path.unlink()
        with sockets.address_of(path) as address:
            server.bind(address)
        path.chmod(0o660)  # before it listens, so that nobody else can slip in
    except OSError as error:
        server.close()
        raise FileError.at(path, None, f"cannot listen: {error.strerror or error}") from None
    return server


@asynccontextmanager
async def serving_ctl(path: Path, handle: Handler, simulated: bool) -> AsyncIterator[None]:
    clients: list[asyncio.StreamWriter] = []

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients.append(writer)
        if len(clients) > _MOST_CLIENTS:  # idle ones must not keep an emergency stop out
            clients[0].close()
        try:
            with suppress(OSError):
                writer.write(msgspec.json.encode(await _answer(reader, handle)) + b"\n")
        finally:
            clients.remove(writer)
            writer.close()

    try:
        listener = _listener(path)
    except FileError as error:
        if not simulated:
            raise
        log.warning("there is no control socket", cause=str(error))
        yield
        return
    server = await asyncio.start_unix_server(serve, sock=listener, limit=_LONGEST_LINE_BYTES)
    try:
        with nullcontext() if simulated else sockets.registered(path):
            yield
    finally:
        server.close()
        for each in clients:
            each.close()
        with suppress(OSError):
            path.unlink()  # noqa: ASYNC240 - at the very end


async def _answer(reader: asyncio.StreamReader, handle: Handler) -> dict[str, Any]:
    try:
        request = msgspec.json.decode(await reader.readline(), type=dict[str, Any])
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        return {"ok": False, "message": f"not a command: {error}"}
    try:
        return {"ok": True} | await handle(request)
    except StationError as error:
        return {"ok": False, "message": str(error)}
    except Exception as error:
        log.exception("a command crashed", command=request.get("command"))
        return {"ok": False, "message": f"the command crashed; see the log ({describe(error)})"}
