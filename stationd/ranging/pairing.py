"""Finds each stop's shot, with any number of shots in flight."""

import numpy as np

from stationd.earth.units import PS_PER_S, Ints
from stationd.ranging.events import Events
from stationd.ranging.model import RangeModel

WIDEST_GATE_PS = 100_000_000
_PATIENCE_PS = 2 * PS_PER_S  # how far one timer's stream may lag the other's


class Pairer:
    """Shots and stops come from different timers, in batches that need not line up."""

    def __init__(self, model: RangeModel, system_delay_ps: int) -> None:
        self._model, self._system_delay_ps = model, system_delay_ps
        self._shots_ps = self._stops_ps = self._due_ps = np.empty(0, np.int64)
        self._flights_ps = np.empty(0)
        self.strays = 0

    def add(self, shots_ps: Ints, stops_ps: Ints, last: bool = False) -> Events:
        """The events that are now certain. After `last`, no stop waits for its shot."""
        if len(shots_ps):
            flights_ps = self._model.flight_ps(shots_ps / PS_PER_S)
            self._shots_ps = np.concatenate([self._shots_ps, shots_ps])
            self._flights_ps = np.concatenate([self._flights_ps, flights_ps])
            self._due_ps = np.concatenate([self._due_ps, shots_ps + flights_ps.astype(np.int64)])
        stops_ps = np.concatenate([self._stops_ps, stops_ps - self._system_delay_ps])
        ready = len(stops_ps)
        if ready and not last:
            # A stop is ready once a shot is known that is due after it.
            known_ps = self._due_ps[-1] if len(self._due_ps) else stops_ps[0] - 1
            ready = int(stops_ps.searchsorted(max(known_ps, stops_ps[-1] - _PATIENCE_PS), "right"))
        events = self._pair(stops_ps[:ready])
        self._stops_ps = stops_ps[ready:]
        if len(self._shots_ps):
            keep = slice(self._due_ps.searchsorted(self._shots_ps[-1] - _PATIENCE_PS), None)
            self._shots_ps, self._due_ps = self._shots_ps[keep], self._due_ps[keep]
            self._flights_ps = self._flights_ps[keep]
        return events

    def _pair(self, stops_ps: Ints) -> Events:
        due_ps = self._due_ps
        if not (len(stops_ps) and len(due_ps)):
            self.strays += len(stops_ps)
            return Events.join([])
        after = np.minimum(due_ps.searchsorted(stops_ps), len(due_ps) - 1)
        before = np.maximum(after - 1, 0)
        shots = np.where(stops_ps - due_ps[before] < due_ps[after] - stops_ps, before, after)
        fired_ps = self._shots_ps[shots]
        flight_ps = stops_ps - fired_ps
        events = Events(fired_ps, flight_ps, flight_ps - self._flights_ps[shots])
        near = np.abs(events.residual_ps) <= WIDEST_GATE_PS
        if near.all():
            return events
        self.strays += int((~near).sum())
        return events[near]
