"""Radio tuning: keeps a receiver on the target's Doppler-shifted downlink."""

from typing import Any

import numpy as np

from stationd.config.station import TargetSection
from stationd.control.visit.active_visit import ActiveVisit, Activity
from stationd.control.visit.seam import Service, StationPort
from stationd.devices import Instant, Receiver
from stationd.earth.units import LIGHT_M_S
from stationd.pointing.track import DOWNLINK_M
from stationd.registry import DeviceSlot, Feature

_TUNE_EVERY_S = 0.5


class Downlink(Activity):
    """The frequency that one visit's target is heard on."""

    def __init__(self, visit: ActiveVisit, sent_hz: float) -> None:
        self._sky, self._sent_hz = visit.sky, sent_hz

    def heard_hz(self, now: Instant) -> float:
        """At the middle of the time until the next tuning."""
        sky = self._sky
        middle_s = now.since(sky.track.base) + _TUNE_EVERY_S / 2
        at_s = min(max(middle_s, sky.start_s), sky.end_s) - sky.offset.late_s
        rate_m_s = float(sky.track.rates(np.array([at_s]), DOWNLINK_M)[0])
        return self._sent_hz * (1 - rate_m_s / LIGHT_M_S)


class RadioTuning(Service):
    """Tunes the receiver through each visit to a target that has a downlink."""

    activity: Downlink | None

    def __init__(self, port: StationPort) -> None:
        super().__init__(port)
        self._receiver: Receiver = port.device("receiver")
        port.every(_TUNE_EVERY_S, self._tune, at_s=0.14)

    def works_on(self, target: TargetSection) -> bool:
        return bool(target.frequency_hz)

    async def open_visit(self, visit: ActiveVisit) -> Downlink:
        return Downlink(visit, visit.plan.target_config.frequency_hz or 0)

    def status(self) -> dict[str, Any]:
        tuned = self._receiver.tuned_hz
        return {"tuned_hz": tuned.value if tuned else None}

    def _tune(self, now: Instant) -> None:
        """The receiver is not tuned while a rotctld client steers."""
        if self.activity and not self.port.is_steered_by_client(now):
            self._receiver.tune(self.activity.heard_hz(now))


FEATURE = Feature("radio", RadioTuning, devices={"receiver": DeviceSlot("receiver")})
