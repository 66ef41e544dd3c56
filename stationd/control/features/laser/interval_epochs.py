"""Gives epochs to the stops of an interval counter, by finding the shot that started each."""

from collections import deque

import numpy as np

from stationd.devices import Input, Instant, Interval, Stamps

_HOST_CLOCK_PS = 20 * 10**9  # any worse, and the beam would miss the satellite
_PATIENCE_S = 1.5  # a TICC holds a shot back until its next event
_SHOTS_KEPT = 200


class IntervalDater:
    """Matches each measured interval with the shot that started it."""

    def __init__(self) -> None:
        self._shots_ps: deque[int] = deque(maxlen=_SHOTS_KEPT)
        self._waiting: deque[Interval] = deque()
        self.lost = 0

    def add_shots(self, stamps: Stamps, offset_ps: int) -> None:
        self._shots_ps += [stamps.base_ps + offset_ps + each for each in stamps.offsets_ps.tolist()]

    def stops(self, intervals: list[Interval], now: Instant) -> Stamps | None:
        """An interval that could have begun on either of two shots is dropped."""
        self._waiting += intervals
        stops_ps = []
        while self._waiting:
            length_ps, after, before = self._waiting[0]
            first_ps = after.ps - length_ps - _HOST_CLOCK_PS
            last_ps = before.ps - length_ps + _HOST_CLOCK_PS
            all_heard = self._shots_ps and self._shots_ps[-1] > last_ps
            if not all_heard and abs(now.since(before)) < _PATIENCE_S:
                break
            self._waiting.popleft()
            starts_ps = [each for each in self._shots_ps if first_ps <= each <= last_ps]
            if len(starts_ps) == 1:
                stops_ps.append(starts_ps[0] + length_ps)
            else:
                self.lost += 1
        if not stops_ps:
            return None
        offsets_ps = np.array([each - stops_ps[0] for each in stops_ps], np.int64)
        return Stamps(Input.RETURN, stops_ps[0], offsets_ps, now, 0)
