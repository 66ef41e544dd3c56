"""Batches of stops that have been paired with their shots."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from stationd.earth.units import PS_PER_S, Flags, Floats, Ints


@dataclass(frozen=True, slots=True)
class Events:
    """Paired stops, in order of time, with the system delay removed.

    Epochs count from the prediction's base.
    """

    fired_ps: Ints
    flight_ps: Ints
    residual_ps: Floats  # against the prediction, with no bias applied
    amplitude: Ints | None = None  # only as they come from the pairing

    @classmethod
    def join(cls, batches: Sequence[Self]) -> Self:
        if not batches:
            return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        return cls(
            np.concatenate([batch.fired_ps for batch in batches]),
            np.concatenate([batch.flight_ps for batch in batches]),
            np.concatenate([batch.residual_ps for batch in batches]),
        )

    @property
    def times_s(self) -> Floats:
        return self.fired_ps / PS_PER_S

    def by_second(self) -> Iterator["Events"]:
        cuts = np.flatnonzero(np.diff(self.fired_ps // PS_PER_S)) + 1
        return (self[start:end] for start, end in pairwise([0, *cuts.tolist(), len(self)]) if end)

    def __len__(self) -> int:
        return len(self.fired_ps)

    def __getitem__(self, which: slice | Flags | Ints) -> "Events":
        amplitude = None if self.amplitude is None else self.amplitude[which]
        return Events(
            self.fired_ps[which], self.flight_ps[which], self.residual_ps[which], amplitude
        )


class Sample:
    """A bounded sample of a stream's events. The densest seconds are thinned first."""

    def __init__(self, most: int) -> None:
        self._most = self._most_a_second = most
        self._seconds: list[Events] = []
        self._size = self.seen = 0

    @property
    def complete(self) -> bool:
        return self._size == self.seen

    def add(self, events: Events) -> None:
        self.seen += len(events)
        for second in events.by_second() if len(events) > self._most_a_second // 8 else [events]:
            self._seconds.append(self._thinned(second))
            self._size += len(self._seconds[-1])
        while self._size > self._most and self._most_a_second > 1:
            self._most_a_second //= 2
            self._seconds = [self._thinned(each) for each in Events.join(self._seconds).by_second()]
            self._size = sum(map(len, self._seconds))

    def events(self) -> Events:
        return Events.join(self._seconds)

    def _thinned(self, events: Events) -> Events:
        # A copy, since a view would keep the whole batch alive.
        count = min(len(events), self._most_a_second)
        return events[np.arange(count) * len(events) // max(count, 1)]
