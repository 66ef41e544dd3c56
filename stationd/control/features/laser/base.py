"""What ranging to a satellite and to a ground target have in common."""

from abc import ABC, abstractmethod

import numpy as np

from stationd.config.station import RangingSection
from stationd.devices import FirePlan, GateWindow, Instant
from stationd.earth.units import PS_PER_S, Ints
from stationd.ranging.firing import RateKeeper

_NOTHING = np.empty(0, np.int64)


class LaserWork(ABC):
    """Queues the events of one target, and sets the fire times, gate and attenuation for it."""

    def __init__(self, settings: RangingSection, most_db: float) -> None:
        self.settings, self.attenuation = settings, RateKeeper(settings.max_return_rate, most_db)
        self.period_ps = round(PS_PER_S / settings.fire_hz)
        self.fire_plan: FirePlan | None = None
        self._shots: list[Ints] = []
        self._stops: list[Ints] = []
        self._amplitudes: list[Ints] = []
        self.waiting = 0

    def add(self, epochs_ps: Ints, stops: bool, amplitude: Ints | None) -> None:
        (self._stops if stops else self._shots).append(epochs_ps)
        self._amplitudes += [] if amplitude is None else [amplitude]
        self.waiting += len(epochs_ps)

    def width_ps(self, width_ns: float) -> float:
        """A gate must shut before the next one opens."""
        return min(width_ns * 1000, 0.9 * self.period_ps)

    def take(self) -> tuple[Ints, Ints, Ints | None]:
        """The shots, stops and amplitudes that have been waiting."""
        batches = self._shots, self._stops, self._amplitudes
        shots_ps, stops_ps, amplitude = (np.concatenate([_NOTHING, *each]) for each in batches)
        self._shots, self._stops, self._amplitudes, self.waiting = [], [], [], 0
        return shots_ps, stops_ps, amplitude if 0 < len(amplitude) == len(stops_ps) else None

    @abstractmethod
    def process(self, now_s: float) -> None:
        """Works through the events that are waiting."""

    @abstractmethod
    def summarise(self, now_s: float) -> None:
        """Called once a second."""

    @abstractmethod
    def look_ahead(self, now: Instant) -> GateWindow:
        """Twice a second: renews `fire_plan`, and gives the gate."""
