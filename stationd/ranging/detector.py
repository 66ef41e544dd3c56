"""Tells returns from noise as they come: search, confirm on fresh events, follow, lose."""

import math
from collections import deque
from itertools import pairwise

import numpy as np

from stationd.earth.units import Flags
from stationd.ranging.events import Events
from stationd.ranging.follower import Follower
from stationd.ranging.model import Prediction
from stationd.ranging.search import Candidate, Window

_SPREAD_PS = 80.0  # the first guess at the scatter of returns
_TRACK_WIDTH_PS = 300.0
_SEARCH_EVERY_S = 1.0
# The windows of successive searches, in turn: short for speed, long for a weak signal.
_WINDOWS_S = (4, 8, 4, 16, 4, 8, 4, 32)
_MOST_SEARCH_EVENTS = 100_000
_LIVE_EFFORT = 2e7  # about a tenth of a second
_HOPELESS_EVIDENCE = -6.0
_LOSS_S = (10.0, 60.0)


class Detector:
    """Locks on noise alone with a chance of at most `false_alarm_rate` a pass.

    The k-th candidate must earn the evidence for a rate of α / (k (k + 1)); those add up to α.
    Searches can be slow, so the caller runs them: `window` hands one out, `offer` takes the result.
    """

    def __init__(self, model: Prediction, false_alarm_rate: float, late_s: float = 0.0) -> None:
        """`late_s` is the time bias to expect."""
        self._late_s = late_s
        self._model, self._false_alarm_rate = model, false_alarm_rate
        # A slow target's track stays put for longer, and its returns are fewer.
        self._loss_s = min(max(0.05 / model.pace_rad_s, _LOSS_S[0]), _LOSS_S[1])
        self._recent: deque[Events] = deque()
        self._recent_count = self._searches = self._candidates = 0
        self._next_search_s = -math.inf
        self._follower: Follower | None = None
        self._patience_s = self._needed = 0.0
        self._unconfirmed: list[Events] = []
        self.locked = False

    @property
    def follower(self) -> Follower | None:
        return self._follower if self.locked else None

    def add(self, events: Events, now_s: float) -> Flags:
        """Flags the events on a confirmed track. No more events will come before `now_s`."""
        flags = np.zeros(len(events), bool)
        if len(events):
            self._remember(events)
            flags = self._follow(events)
        self.expire(now_s)
        return flags

    def take_found(self) -> list[Events]:
        """The events that led to the lock, which `add` could not yet flag."""
        if not self.locked:
            return []
        found, self._unconfirmed = self._unconfirmed, []
        return found

    def expire(self, now_s: float) -> None:
        if self._follower and now_s - self._follower.last_good_s > self._patience_s:
            self._follower, self.locked = None, False

    def window(self, effort: float = _LIVE_EFFORT) -> Window | None:
        """The next search to run, if one is due."""
        if self._follower or not self._recent:
            return None
        end_s = float(self._recent[-1].times_s[-1])
        if end_s < self._next_search_s:
            return None
        self._next_search_s = end_s + _SEARCH_EVERY_S
        span_s = _WINDOWS_S[self._searches % len(_WINDOWS_S)]
        self._searches += 1
        events = self._since(end_s - span_s)[-_MOST_SEARCH_EVENTS:]
        times_s = events.times_s
        curve = float(self._model.curve_ps_s2(times_s[len(times_s) // 2 :][:1])[0])
        rates = self._model.rate_ps_s(times_s)
        return Window(
            times_s, events.residual_ps, rates, curve, _TRACK_WIDTH_PS, effort, self._late_s
        )

    def offer(self, candidate: Candidate | None) -> None:
        if candidate is None or self._follower:
            return
        self._candidates += 1
        self._needed = math.log(self._candidates * (self._candidates + 1) / self._false_alarm_rate)
        self._patience_s = max(candidate.span_s, 3.0)
        self._follower = Follower(self._model, candidate, _SPREAD_PS, self._late_s)
        recent = self._since(candidate.end_s - candidate.span_s - 1)
        self._unconfirmed = [recent[np.isin(recent.residual_ps, candidate.residuals_ps)]]
        self._follow(self._since(candidate.end_s))  # what came while the search ran

    def _follow(self, events: Events) -> Flags:
        flags = np.zeros(len(events), bool)
        if not (self._follower and len(events)):
            return flags
        times_s = events.times_s
        cuts = [0, len(events)]
        if times_s[-1] - times_s[0] > 1:
            cuts[1:1] = (np.flatnonzero(np.diff(np.floor(times_s - times_s[0]))) + 1).tolist()
        for part in (slice(*ends) for ends in pairwise(cuts)):
            on_track = self._follower.follow(times_s[part], events.residual_ps[part])
            if self.locked:
                flags[part] = on_track
                continue
            if self._follower.evidence >= self._needed:
                self.locked, self._patience_s = True, self._loss_s
                flags[part] = on_track
            elif self._follower.evidence < _HOPELESS_EVIDENCE:
                self._follower = None
                break
            else:
                self._unconfirmed.append(events[part][on_track])
        return flags

    def _remember(self, events: Events) -> None:
        self._recent.append(events)
        self._recent_count += len(events)
        oldest_ps = events.fired_ps[-1] - max(_WINDOWS_S) * 10**12
        while (
            self._recent[0].fired_ps[-1] < oldest_ps
            or self._recent_count - len(self._recent[0]) > _MOST_SEARCH_EVENTS
        ):
            self._recent_count -= len(self._recent.popleft())

    def _since(self, start_s: float) -> Events:
        events = Events.join(self._recent)
        return events[events.times_s > start_s]
