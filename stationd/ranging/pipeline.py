"""From timer epochs to flagged events. Live passes and final products both run through this."""

from dataclasses import dataclass

from stationd.earth.units import PS_PER_S, Flags, Ints
from stationd.ranging.detector import Detector
from stationd.ranging.events import Events
from stationd.ranging.model import RangeModel
from stationd.ranging.pairing import Pairer


@dataclass(frozen=True)
class RangingRules:
    """How a pass's events are to be treated. The journal keeps these with the events."""

    wavelength_nm: float
    system_delay_ps: int
    com_offset_m: float
    bin_s: float
    min_returns: int
    clip_sigmas: float
    false_alarm_rate: float


class RangingPipeline:
    def __init__(self, model: RangeModel, rules: RangingRules) -> None:
        self.pairer = Pairer(model, rules.system_delay_ps)
        self.detector = Detector(model, rules.false_alarm_rate)
        self._latest_s = 0.0

    def add(self, shots_ps: Ints, stops_ps: Ints, last: bool = False) -> tuple[Events, Flags]:
        if len(shots_ps):
            self._latest_s = int(shots_ps[-1]) / PS_PER_S
        events = self.pairer.add(shots_ps, stops_ps, last)
        return events, self.detector.add(events, self._latest_s)
