"""Shares the mount's time among passes. Times are seconds from now.

A low pass is short, so it is taken as a whole, in order of priority; those of one priority share
where they overlap. High passes last hours, so they take turns in the time that is left.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

SHORTEST_PASS_S = 10.0
_SHORTEST_PIECE_S = 45.0
_CORE_S = 120.0  # what a pass is given before any other of its priority gets more
_AS_SOON_S = 60.0


@dataclass(frozen=True, eq=False)
class Window:
    """The time in which one pass could be tracked, with its priority."""

    start_s: float
    end_s: float
    priority: int  # 1 is the highest
    turn_s: float | None = None  # how long a high target has the mount at a time
    served_s: float = 0.0


@dataclass
class Slot:
    """A stretch of the mount's time that is given to one window."""

    window: Window
    start_s: float
    end_s: float


# How long it takes to leave one target and be ready on another, at about that time.
Changeover = Callable[[Window, Window, float], float]
_Gap = tuple[Slot | None, Slot | None]


def allot(windows: Sequence[Window], changeover_s: Changeover) -> list[Slot]:
    timeline = _Timeline(changeover_s)
    lows = [each for each in windows if each.turn_s is None]
    ordered = sorted(windows, key=lambda each: (each.priority, each.end_s))
    for _, level in groupby(ordered, key=lambda each: each.priority):
        equals = list(level)
        for each in equals:
            if each.turn_s is None and not each.served_s:
                timeline.reserve(each, _CORE_S, (each.start_s + each.end_s - _CORE_S) / 2)
        for each in sorted(equals, key=lambda each: each.start_s):
            if each.turn_s is None:
                timeline.fill(each)
        for each in equals:
            if each.turn_s is not None and not each.served_s:
                timeline.reserve(each, each.turn_s, _first_lull_s(each, each.turn_s, lows))
    timeline.take_turns([each for each in ordered if each.turn_s is not None])
    return timeline.merged()


def _first_lull_s(high: Window, length_s: float, lows: Sequence[Window]) -> float:
    """When a high target can first have a turn that costs no low pass; else its window's start."""
    at_s = high.start_s
    for low in sorted(lows, key=lambda each: each.start_s):
        if low.start_s < at_s + length_s + _AS_SOON_S:
            at_s = max(at_s, low.end_s + _AS_SOON_S)
    return at_s if at_s + length_s <= high.end_s else high.start_s


class _Timeline:
    """The slots given out so far, in order of time."""

    def __init__(self, changeover_s: Changeover) -> None:
        self._changeover_s = changeover_s
        self._slots: list[Slot] = []

    def reserve(self, window: Window, length_s: float, wished_s: float) -> None:
        pieces = [
            (
                start_s := max(min(wished_s, last_s - length_s), first_s),
                min(start_s + length_s, last_s),
            )
            for first_s, last_s in self._pieces(window)
        ]
        if pieces:
            best = min(pieces, key=lambda each: (round(each[0] - each[1]), abs(each[0] - wished_s)))
            self._add(Slot(window, *best))

    def fill(self, window: Window) -> None:
        for piece in list(self._pieces(window)):
            self._add(Slot(window, *piece))

    def take_turns(self, highs: Sequence[Window]) -> None:
        had_s = Counter({each: round(each.served_s) for each in highs})
        for before, after in list(self._gaps()):
            if before:
                had_s[before.window] += round(before.end_s - before.start_s)
            while offers := [(w, p) for w in highs if (p := self._piece(w, (before, after)))]:
                soon_s = min(start_s for _, (start_s, _) in offers) + _AS_SOON_S
                window, (start_s, last_s) = min(
                    (offer for offer in offers if offer[1][0] <= soon_s),
                    key=lambda offer: ((had_s[offer[0]] + 1) * offer[0].priority, offer[0].end_s),
                )
                end_s = start_s + (window.turn_s or 0)
                end_s = last_s if last_s - end_s < 2 * _SHORTEST_PIECE_S else end_s
                self._slots.append(before := Slot(window, start_s, end_s))
                had_s[window] += round(end_s - start_s)
        self._slots.sort(key=lambda each: each.start_s)

    def merged(self) -> list[Slot]:
        slots: list[Slot] = []
        for each in self._slots:
            if slots and slots[-1].window is each.window and each.start_s <= slots[-1].end_s + 1e-6:
                slots[-1].end_s = each.end_s
            else:
                slots.append(each)
        return slots

    def _add(self, slot: Slot) -> None:
        self._slots.append(slot)
        self._slots.sort(key=lambda each: each.start_s)

    def _gaps(self) -> Iterator[_Gap]:
        return pairwise([None, *self._slots, None])

    def _pieces(self, window: Window) -> Iterator[tuple[float, float]]:
        return (piece for gap in self._gaps() if (piece := self._piece(window, gap)))

    def _piece(self, window: Window, gap: _Gap) -> tuple[float, float] | None:
        """What the window can have between two slots, if that is worth a move."""
        before, after = gap
        first_s, last_s = (
            before.end_s if before else -math.inf,
            after.start_s if after else math.inf,
        )
        if first_s >= window.end_s or last_s <= window.start_s:
            return None
        if before and before.window is not window:
            first_s += self._changeover_s(before.window, window, first_s)
        if after and after.window is not window:
            last_s -= self._changeover_s(window, after.window, last_s)
        first_s, last_s = max(first_s, window.start_s), min(last_s, window.end_s)
        joins = (before and before.window is window) or (after and after.window is window)
        least_s = 1e-3 if joins else min(_SHORTEST_PIECE_S, window.end_s - window.start_s)
        return (first_s, last_s) if last_s - first_s >= least_s else None
