"""Serves Hamlib's rotctld protocol, so that Gpredict or SatNOGS can steer the mount."""

import asyncio
import os
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import cast

import structlog

from stationd.config.station import Config
from stationd.control.mount.manual import ManualSteering, NoMount, OutOfReach
from stationd.errors import StationError

log = structlog.get_logger()

_BAD_ARGUMENT, _UNSUPPORTED, _TIMED_OUT = -1, -4, -5
_NAMES = {"P": "set_pos", "p": "get_pos", "S": "stop", "K": "park", "_": "get_info", "q": "quit"}
_NAMES["Q"] = "quit"
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)  # in any locale
_LONGEST_LINE, _MOST_UNREAD_BYTES, _MOST_CLIENTS = 1024, 65_536, 16
_READ_BYTES = 1024  # at a time, so that a flood cannot delay a tick


class Conversation:
    """One client's lines, and their answers."""

    def __init__(self, config: Config, manual: ManualSteering) -> None:
        self._config, self._manual = config, manual

    def answer(self, line: str) -> str | None:
        """The answer to one line, or None to close the connection."""
        if " HTTP/" in line:  # a web page can post commands to any port on loopback
            return None
        line = line.strip()
        extended = line[:1] in ("+", ";", "|", ",")
        word, *arguments = line[extended:].split() or [""]
        if not word:
            return ""
        name = _NAMES.get(word, word.removeprefix("\\"))
        if name == "quit":
            return None
        try:
            code, values = 0, self._obey(name, arguments)
        except (ValueError, OutOfReach):
            code, values = _BAD_ARGUMENT, []
        except NoMount:
            code, values = _TIMED_OUT, []
        if values is None:
            return f"RPRT {_UNSUPPORTED}\n"
        if not extended:
            return "".join(f"{value}\n" for _, value in values) or f"RPRT {code}\n"
        parts = [" ".join([f"{name}:", *arguments]), *(label + value for label, value in values)]
        return ("\n" if line[0] == "+" else line[0]).join([*parts, f"RPRT {code}\n"])

    def _obey(self, name: str, arguments: list[str]) -> list[tuple[str, str]] | None:
        manual = self._manual
        match name:
            case "get_pos":
                az_deg, el_deg = manual.position()
                return [("Azimuth: ", f"{az_deg:.2f}"), ("Elevation: ", f"{el_deg:.2f}")]
            case "get_info":
                return [("Info: ", f"stationd {self._config.station.name}")]
            case "dump_state":
                edges = manual.travel_deg
                keys = "min_az", "max_az", "min_el", "max_el"
                rows = [f"{key}={edge:f}" for key, edge in zip(keys, edges, strict=True)]
                return [
                    ("", row) for row in ("1", "1", *rows, "south_zero=0", "rot_type=AzEl", "done")
                ]
            case "set_pos":
                if len(arguments) != 2 or not all(map(_NUMBER.fullmatch, arguments)):
                    raise ValueError
                manual.go(self, *(float(each.replace(",", ".")) for each in arguments))
            case "stop":
                manual.halt(self)
            case "park":
                manual.park(self)
            case _:
                return None
        return []


class _Client(asyncio.BufferedProtocol):
    """One client's connection."""

    def __init__(
        self, config: Config, manual: ManualSteering, present: set[asyncio.Transport]
    ) -> None:
        self._conversation, self._manual = Conversation(config, manual), manual
        self._present, self._buffer, self._rest = present, bytearray(_READ_BYTES), b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._wire = cast(asyncio.Transport, transport)
        self._present.add(self._wire)
        if len(self._present) > _MOST_CLIENTS:
            self._wire.abort()

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        *lines, self._rest = re.split(rb"[\r\n]", self._rest + self._buffer[:nbytes])
        said: list[str] = []
        for line in lines:
            if (answer := self._conversation.answer(line.decode("latin-1"))) is None:
                break
            said.append(answer)
        self._wire.write("".join(said).encode("latin-1", "replace"))
        if (
            len(self._rest) > _LONGEST_LINE
            or self._wire.get_write_buffer_size() > _MOST_UNREAD_BYTES
        ):
            self._wire.abort()
        elif len(said) < len(lines):
            self._wire.close()

    def connection_lost(self, exc: Exception | None) -> None:
        self._present.discard(self._wire)
        self._manual.leave(self._conversation)


@asynccontextmanager
async def serving_rotctld(config: Config, manual: ManualSteering) -> AsyncIterator[None]:
    """Listens only if the config has `[rotctld]`."""
    if (section := config.rotctld) is None:
        yield
        return
    present: set[asyncio.Transport] = set()
    try:
        server = await asyncio.get_running_loop().create_server(
            lambda: _Client(config, manual, present), section.host, section.port
        )
    except OSError as error:
        cause = os.strerror(error.errno).lower() if error.errno else error
        raise StationError(
            f"rotctld: cannot listen on {section.host}:{section.port}: {cause}"
        ) from None
    log.info("serving rotctld", host=section.host, port=server.sockets[0].getsockname()[1])
    try:
        yield
    finally:
        server.close()
        for wire in list(present):
            wire.abort()
