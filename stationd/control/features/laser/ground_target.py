"""Shots at the ground target, and what the station remembers of them."""

import math

import numpy as np

from stationd.bus.messages import CalibrationReport
from stationd.config.station import CalibrationSection, RangingSection
from stationd.control.features.laser.base import LaserWork
from stationd.control.visit.active_visit import ActiveVisit
from stationd.control.visit.seam import StationPort
from stationd.devices import FirePlan, GateWindow, Instant
from stationd.earth.atmosphere import ground_flight_ps
from stationd.earth.units import Ints
from stationd.errors import StationError
from stationd.ranging.calibration import (
    Calibration,
    GroundShots,
    calibrate,
    count_in_peak,
    jump_ps,
    system_delay,
)
from stationd.ranging.pairing import SystemDelay
from stationd.store.calibrations import FILE_NAME, append_history, read_history

_MOST_SHOTS_A_BATCH = 2000  # so that a fast laser's calibration is small, and still spread in time
_HISTORY_KEPT = 50
_RECENT_S = 300.0
_SETTLE_S = 3  # for the attenuator to bring the rate down


class GroundRanging(LaserWork):
    """Collects the shots of one calibration."""

    def __init__(
        self,
        settings: RangingSection,
        most_db: float,
        target: CalibrationSection,
        visit: ActiveVisit,
        nominal_ps: float,
    ) -> None:
        super().__init__(settings, most_db)
        self._target, self._base, self.nominal_ps = target, visit.base, nominal_ps
        air = visit.weather.weather
        self._flight_ps = ground_flight_ps(target.distance_m, air, settings.wavelength_nm)
        self._settling_s = _SETTLE_S if most_db else 0
        self._batches: list[tuple[Ints, Ints, Ints | None]] = []
        self._kept: list[tuple[Ints, Ints, Ints | None]] = []
        self._seconds = 0

    @property
    def done(self) -> bool:
        return self._seconds >= self._settling_s + self._target.duration_s

    def process(self, now_s: float) -> None:
        if self.waiting:
            shots_ps, stops_ps, amplitude = self.take()
            count = len(stops_ps)
            if len(shots_ps) > _MOST_SHOTS_A_BATCH:
                shots_ps, last_ps = shots_ps[:_MOST_SHOTS_A_BATCH], shots_ps[_MOST_SHOTS_A_BATCH]
                count = int(stops_ps.searchsorted(last_ps + self._flight_ps - self.period_ps / 2))
            self._batches.append(
                (shots_ps, stops_ps[:count], None if amplitude is None else amplitude[:count])
            )

    def summarise(self, now_s: float) -> None:
        batches, self._batches = self._batches, []
        if len((second := self._joined(batches)).shots_ps):
            self.attenuation.count(len(second.shots_ps), count_in_peak(second, self.nominal_ps))
            self._seconds += 1
            if self._seconds > self._settling_s:
                self._kept += batches

    def look_ahead(self, now: Instant) -> GateWindow:
        self.fire_plan = FirePlan(self.period_ps)
        # The gate must not open before the shot has left.
        width_ps = min(
            self.width_ps(self.settings.gate_ns), 2 * (self._flight_ps + max(self.nominal_ps, 0))
        )
        return GateWindow(now, self._flight_ps + self.nominal_ps, 0, 0, width_ps)

    def shots(self) -> GroundShots:
        return self._joined(self._kept)

    def _joined(self, batches: list[tuple[Ints, Ints, Ints | None]]) -> GroundShots:
        shots_ps, stops_ps, amplitude = (
            np.concatenate(
                [np.empty(0, np.int64), *(batch[at] for batch in batches if batch[at] is not None)]
            )
            for at in range(3)
        )
        heard = amplitude if 0 < len(amplitude) == len(stops_ps) else None
        return GroundShots(
            self._base, self._target.distance_m, self._flight_ps, shots_ps, stops_ps, heard
        )


class Calibrations:
    """The station's recent calibrations, and the operator's order for another."""

    def __init__(self, port: StationPort) -> None:
        self._port, self._path = port, port.config.data_dir / FILE_NAME
        self._history = read_history(self._path)[-_HISTORY_KEPT:] if port.config.calibration else []
        self._since_start = self.ordered = False

    def order(self) -> None:
        self.ordered = True

    def take_order(self) -> None:
        self.ordered = False

    def is_recent(self, now: Instant) -> bool:
        """Calibrations from before a restart do not count: the delay may have changed since."""
        return self._since_start and self.age_s(now) < _RECENT_S

    def age_s(self, now: Instant) -> float:
        return abs(now.since(self._history[-1].time)) if self._history else math.inf

    def latest_delay(self, base: Instant) -> SystemDelay:
        if self._history:
            return system_delay(self._history[-1:], base)
        return SystemDelay.constant(self._port.config.ranging.system_delay_ps)

    async def conclude(
        self, ground: GroundRanging, limit_ps: float
    ) -> tuple[Calibration | None, str | None]:
        """The calibration, and a warning if it is suspect."""
        port, result, doubt = self._port, None, None
        try:
            clip_sigmas = port.config.ranging.clip_sigmas
            result = await port.executor.compute(
                calibrate, ground.shots(), ground.nominal_ps, clip_sigmas
            )
            if result is None:
                raise StationError("the ground target gave no clear returns")
            jump = jump_ps(result, self._history)
            self._history = [*self._history[-_HISTORY_KEPT:], result]
            self._since_start = True
            port.publish(
                CalibrationReport(
                    time=result.time.iso(3),
                    system_delay_ps=round(result.delay_ps, 1),
                    jump_ps=round(jump, 1),
                    walk_ps_per_decade=round(result.walk_ps_per_decade, 1),
                    rms_ps=round(result.scatter.rms_ps, 1),
                    shots=result.shots,
                    returns=result.returns,
                )
            )
            if abs(jump) > limit_ps:
                doubt = f"the system delay has jumped by {jump:+.0f} ps"
            await port.executor.wait_on(append_history, self._path, result)
        except StationError as error:
            doubt = str(error)
        port.alarm("calibration", doubt)
        return result, doubt
