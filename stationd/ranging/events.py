"""Batches of stops that have been paired with their shots."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from stationd.earth.units import PS_PER_S, Flags, Floats, Ints


@dataclass(frozen=True, slots=True)
class Events:
    """In order of time. Epochs count from the Track's base; the system delay is already out."""

    fired_ps: Ints
    flight_ps: Ints
    residual_ps: Floats  # against the prediction, with no bias applied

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

    def __len__(self) -> int:
        return len(self.fired_ps)

    def __getitem__(self, which: slice | Flags | Ints) -> "Events":
        return Events(self.fired_ps[which], self.flight_ps[which], self.residual_ps[which])
