"""Tells new messages from repeated and late ones, by their `seq`."""

from bisect import bisect_right
from typing import NamedTuple

_MOST_STREAMS = 50_000
_MOST_HOLES = 200


class Place(NamedTuple):
    """Where a message falls in its sequence."""

    missed: int = 0  # how many were skipped just before this one
    late: bool = False  # a later one came first
    found: bool = False  # it had been counted as missed


class _Stream:
    """The `seq` numbers seen so far of one kind, from one run of one station."""

    __slots__ = "first", "highest", "holes"

    def __init__(self, seq: int) -> None:
        self.first = self.highest = seq
        # What was sent before we listened is no gap, but it may yet arrive.
        self.holes = [(1, seq - 1)] if seq > 1 else []

    def place(self, seq: int) -> Place | None:
        holes = self.holes
        if seq > self.highest:
            missed, self.highest = seq - self.highest - 1, seq
            if missed:
                holes.append((seq - missed, seq - 1))
                del holes[:-_MOST_HOLES]
            return Place(missed)
        at = bisect_right(holes, seq, key=lambda hole: hole[0]) - 1
        if at < 0 or seq > holes[at][1]:
            return None
        low, high = holes[at]
        holes[at : at + 1] = [(a, b) for a, b in ((low, seq - 1), (seq + 1, high)) if a <= b]
        del holes[:-_MOST_HOLES]
        return Place(late=True, found=seq > self.first)


class Sequences:
    """Follows the `seq` numbers of every station, run and kind."""

    def __init__(self) -> None:
        self._streams: dict[tuple[str, str, str], _Stream] = {}

    def place(self, station: str, run: str, kind: str, seq: int) -> Place | None:
        """Where this message falls in its sequence, or None if it is a repeat."""
        key = station, run, kind
        stream = self._streams.pop(key, None)  # to keep them in order of last use
        self._streams[key] = stream or _Stream(seq)
        if len(self._streams) > _MOST_STREAMS:
            del self._streams[next(iter(self._streams))]
        return stream.place(seq) if stream else Place()
