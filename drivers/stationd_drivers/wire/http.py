"""Finds an HTTP response among the bytes that a link has read."""

import http.client
import io
import re
from contextlib import suppress
from typing import Any, NamedTuple


class Response(NamedTuple):
    """A response's status and body, and whether the server will close the connection."""

    status: int
    body: bytes
    closes: bool


class _Heard(NamedTuple):
    """Bytes already read, in the shape of the socket that http.client expects."""

    data: bytes

    def makefile(self, mode: str) -> io.BytesIO:
        return io.BytesIO(self.data)


def find_response(heard: bytes, closed: bool = False) -> Response | None:
    """The first whole response. With `closed`, a body of no stated length ends where data does."""
    found = re.search(rb"HTTP/1\.[01] ", heard)
    if not found or b"\r\n\r\n" not in heard[found.start() :]:
        return None
    socket: Any = _Heard(heard[found.start() :])
    with suppress(http.client.HTTPException, ValueError, OverflowError, MemoryError):
        response = http.client.HTTPResponse(socket)
        response.begin()
        if closed or response.chunked or response.length is not None:
            return Response(response.status, response.read(), response.will_close)
    return None
