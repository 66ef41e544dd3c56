"""What the timestamping drivers share: unwrapping the count, and holding batches for the daemon."""

from collections import deque

import numpy as np

from stationd.devices import DeviceSetup, Input, Instant, Stamps
from stationd.earth.units import Ints
from stationd.errors import StationError

_MOST_BATCHES = 10_000  # the daemon takes them at every tick; `check` never does


def refuse_both_ends(setup: DeviceSetup) -> None:
    """For a timer with one input besides the PPS."""
    if setup.name == "timer":
        raise StationError("timer: one cannot time both ends; use [shot_timer] and [return_timer]")


class StampQueue:
    def __init__(self) -> None:
        self._batches: deque[Stamps] = deque(maxlen=_MOST_BATCHES)
        self.era = 0

    def put(
        self,
        which: Input,
        base_ps: int,
        offsets_ps: Ints,
        received: Instant,
        amplitude: Ints | None = None,
    ) -> None:
        self._batches.append(Stamps(which, base_ps, offsets_ps, received, self.era, amplitude))

    def take(self) -> list[Stamps]:
        batches = list(self._batches)
        self._batches.clear()
        return batches


class Unwrapper:
    """Makes a count that wraps run on. Events must come more often than twice a wrap."""

    def __init__(self, wrap_ps: int) -> None:
        self._wrap_ps = wrap_ps
        self._last_ps: int | None = None

    def unwrap(self, counts_ps: Ints) -> tuple[int, Ints]:
        """A base, and the offsets from it."""
        wrap_ps, half_ps, first_ps = self._wrap_ps, self._wrap_ps // 2, int(counts_ps[0])
        offsets_ps = counts_ps - first_ps
        if len(counts_ps) > 1 and np.abs(offsets_ps).max() > half_ps:
            offsets_ps = (offsets_ps + half_ps) % wrap_ps - half_ps
        if self._last_ps is not None:
            first_ps = self._last_ps + (first_ps - self._last_ps + half_ps) % wrap_ps - half_ps
        self._last_ps = first_ps + int(offsets_ps[-1])
        return first_ps, offsets_ps
