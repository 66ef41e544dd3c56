"""Finds each stop's shot, with any number of shots in flight and of stops to a shot."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stationd.earth.units import PS_PER_S, Floats, Ints
from stationd.ranging.events import Events

WIDEST_GATE_PS = 100_000_000
_PATIENCE_PS = 2 * PS_PER_S  # how far one timer's stream may lag the other's
_NOTHING = np.empty(0, np.int64)

Curve = Callable[[Floats], Floats]


@dataclass(frozen=True)
class SystemDelay:
    """The delay that the station adds to a flight time.

    It is linear in time between calibrations, and linear in the logarithm of the amplitude.
    """

    times_s: tuple[float, ...]
    delays_ps: tuple[float, ...]
    walk_ps_per_decade: float = 0.0
    log_amplitude: float = 0.0  # at which the delays hold

    @classmethod
    def constant(cls, delay_ps: float) -> "SystemDelay":
        return cls((0.0,), (delay_ps,))

    def of(self, times_s: Floats, amplitude: Ints | None) -> Ints:
        delays_ps = np.interp(times_s, self.times_s, self.delays_ps)
        if amplitude is not None and self.walk_ps_per_decade:
            decades = np.log10(np.maximum(amplitude, 1)) - self.log_amplitude
            delays_ps += self.walk_ps_per_decade * decades * (amplitude > 0)
        return np.rint(delays_ps).astype(np.int64)


class Pairer:
    """Pairs each stop with the shot whose return is due nearest to it, given a time bias `late_s`.

    Shots and stops may come in batches that do not line up, with events lost or repeated.
    """

    def __init__(self, flight_ps: Curve, delay: SystemDelay, late_s: float = 0.0) -> None:
        self._flight_ps, self.delay, self.late_s = flight_ps, delay, late_s
        self._shots: deque[Ints] = deque()
        self._stops_ps = _NOTHING
        self._amplitude: Ints | None = None
        self._last_stop_ps = self._last_shot_ps = -(2**62)
        self.strays = 0

    def add(
        self, shots_ps: Ints, stops_ps: Ints, amplitude: Ints | None = None, last: bool = False
    ) -> Events:
        """Returns the events whose pairing is now certain.

        With `last`, no stop waits for its shot.
        """
        if len(shots_ps):
            self._shots.append(shots_ps[_in_order(shots_ps)])
            self._last_shot_ps = int(shots_ps[-1])
        patient_ps = int(stops_ps[-1]) - _PATIENCE_PS if len(stops_ps) else -(2**62)
        stops_ps, amplitude = self._with_waiting(stops_ps, amplitude)
        events, ready = Events.join([]), 0
        if len(stops_ps):
            # When a shot would have been fired, to come back at each stop.
            times_s = stops_ps / PS_PER_S - self.late_s
            fired_s = times_s - float(self._flight_ps(times_s[:1])[0]) / PS_PER_S
            if times_s[-1] - times_s[0] > 0.01:
                fired_s = times_s - self._flight_ps(fired_s) / PS_PER_S
            wanted_ps = stops_ps - (self._flight_ps(fired_s) + self.delay.delays_ps[0]).astype(
                np.int64
            )
            known = int(wanted_ps.searchsorted(self._last_shot_ps, "right"))
            ready = len(stops_ps) if last else max(known, int(stops_ps.searchsorted(patient_ps)))
            if ready:
                heard = None if amplitude is None else amplitude[:ready]
                events = self._pair(stops_ps[:ready], wanted_ps[:ready], heard)
                self._last_stop_ps = (
                    int(stops_ps[min(known, ready) - 1]) if known else self._last_stop_ps
                )
        self._stops_ps = stops_ps[ready:]
        self._amplitude = None if amplitude is None else amplitude[ready:]
        while len(self._shots) > 1 and self._shots[0][0] < self._last_shot_ps - 3 * _PATIENCE_PS:
            self._shots.popleft()
        return events

    def _with_waiting(self, stops_ps: Ints, amplitude: Ints | None) -> tuple[Ints, Ints | None]:
        if amplitude is not None or self._amplitude is not None:
            waiting = (
                np.full(len(self._stops_ps), -1) if self._amplitude is None else self._amplitude
            )
            amplitude = np.concatenate(
                [waiting, np.full(len(stops_ps), -1) if amplitude is None else amplitude]
            )
        stops_ps = np.concatenate([self._stops_ps, stops_ps])
        order = _in_order(stops_ps)
        stops_ps = stops_ps[order]
        new = slice(stops_ps.searchsorted(self._last_stop_ps, "right"), None)
        return stops_ps[new], None if amplitude is None else amplitude[order][new]

    def _pair(self, stops_ps: Ints, wanted_ps: Ints, amplitude: Ints | None) -> Events:
        # No later stop can belong to a shot that is earlier than these.
        while self._shots and self._shots[0][-1] < wanted_ps[0] - WIDEST_GATE_PS:
            self._shots.popleft()
        shots_ps = np.concatenate([_NOTHING, *self._shots])
        if not len(shots_ps):
            self.strays += len(stops_ps)
            return Events.join([])
        shots_ps = shots_ps[_in_order(shots_ps)]
        after = np.minimum(shots_ps.searchsorted(wanted_ps), len(shots_ps) - 1)
        later_ps, earlier_ps = shots_ps[after], shots_ps[np.maximum(after - 1, 0)]
        fired_ps = np.where(wanted_ps - earlier_ps < later_ps - wanted_ps, earlier_ps, later_ps)
        times_s = fired_ps / PS_PER_S
        flight_ps = stops_ps - fired_ps - self.delay.of(times_s, amplitude)
        events = Events(fired_ps, flight_ps, flight_ps - self._flight_ps(times_s), amplitude)
        near = np.abs(wanted_ps - fired_ps) <= WIDEST_GATE_PS
        if near.all():
            return events
        self.strays += int((~near).sum())
        return events[near]


def _in_order(epochs_ps: Ints) -> slice | Ints:
    """An index that sorts the epochs and drops repeats."""
    if (epochs_ps[1:] > epochs_ps[:-1]).all():
        return slice(None)
    return np.unique(epochs_ps, return_index=True)[1]
