"""NMEA 0183 sentences, as GNSS receivers and FLARM send them."""

import re
from functools import reduce
from operator import xor

_SENTENCE = re.compile(rb"\$([ -#%-)+-~]{5,200})\*([0-9A-Fa-f]{2})[\r\n]")
_LONGEST_BYTES = 205


def checksum(body: bytes) -> int:
    return reduce(xor, body, 0)


def frame(body: bytes) -> bytes:
    """A whole sentence with this body."""
    return b"$%s*%02X\r\n" % (body, checksum(body))


class Sentences:
    """Finds the sentences with a valid checksum in a stream of bytes."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[list[str]]:
        """The fields of each sentence that these bytes complete."""
        data = self._rest + data
        found = list(_SENTENCE.finditer(data))
        self._rest = data[found[-1].end() if found else 0 :][-_LONGEST_BYTES:]
        valid = (each[1] for each in found if checksum(each[1]) == int(each[2], 16))
        return [body.decode().split(",") for body in valid]
