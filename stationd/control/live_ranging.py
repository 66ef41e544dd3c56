"""The laser side of a running pass: events in; gate, ranges, normal points and fixes out."""

import numpy as np

from stationd.bus.messages import Ranges
from stationd.control import reports
from stationd.control.alarms import Publish
from stationd.control.config import RangingSection
from stationd.devices import GateWindow, Instant
from stationd.earth.site import Site
from stationd.earth.units import PS_PER_M, Flags, Ints
from stationd.fixes.bias import OrbitBias, measured_position_m
from stationd.ranging.events import Events
from stationd.ranging.model import RangeModel
from stationd.ranging.pipeline import RangingPipeline, RangingRules
from stationd.ranging.progress import Progress

_MOST_PUBLISHED_HZ = 2000
_FIT_EVERY_S = 5.0
_LATE_EVENTS_S = 1.0  # how long a bin waits for the events of its last shots
_NOTHING = np.empty(0, np.int64)


class LiveRanging:
    def __init__(
        self,
        target: str,
        site: Site,
        model: RangeModel,
        rules: RangingRules,
        gates: RangingSection,
        publish: Publish,
    ) -> None:
        self._target, self._site, self._publish = target, site, publish
        self._rules, self._gates, self._base = rules, gates, model.track.base
        self.model, self._pipeline = model, RangingPipeline(model, rules)
        self.detector, self._progress = self._pipeline.detector, Progress(model, rules)
        self._shots: list[Ints] = []
        self._stops: list[Ints] = []
        self._returns: list[Events] = []
        self._published_s = self._fitted_s = -np.inf
        self.bias: OrbitBias | None = None

    def add(self, epochs_ps: Ints, stops: bool) -> None:
        (self._stops if stops else self._shots).append(epochs_ps)

    def process(self, now_s: float) -> None:
        if not (self._shots or self._stops):
            self.detector.expire(now_s - _LATE_EVENTS_S)
            return
        shots_ps, stops_ps = (
            np.concatenate([_NOTHING, *each]) for each in (self._shots, self._stops)
        )
        self._shots, self._stops = [], []
        events, signal = self._pipeline.add(shots_ps, stops_ps)
        self.detector.found = []  # the final reduction finds these again
        if len(events):
            self._publish_ranges(events, signal, now_s)
            if signal.any():
                self._returns.append(events[signal])

    def summarise(self, now_s: float) -> None:
        """Once a second: the fixes, and the normal point of a bin that has closed."""
        follower, returns, self._returns = self.detector.follower, Events.join(self._returns), []
        if follower and len(returns):
            time_s, residual_ps = self._progress.add(returns, follower.predict_ps(returns.times_s))
            if self.bias is None or now_s - self._fitted_s >= _FIT_EVERY_S:
                self.bias, self._fitted_s = self._progress.bias(follower.spread_ps), now_s
                self._publish(
                    reports.orbit_fix(self._target, self._base.plus(now_s), self.bias, False)
                )
            late_s = self.bias.time_s
            on_time_ps, late_ps = self.model.flight_ps(np.array([time_s, time_s - late_s]))
            farther_m = (on_time_ps + residual_ps - late_ps) / PS_PER_M
            xyz_m = measured_position_m(self.model.track, self._site, time_s, late_s, farther_m)
            self._publish(
                reports.satellite_fix(self._target, self._base.plus(time_s), xyz_m, "laser")
            )
        closed = self._progress.closed_bin(now_s - _LATE_EVENTS_S)
        if closed and (point := self._progress.provisional_point(closed)):
            self._publish(reports.normal_point(self._target, point, final=False))

    def gate(self, now: Instant) -> GateWindow:
        """Narrow on the followed track. Without one, wide on the prediction."""
        times_s = now.since(self._base) + np.array([-0.5, 0, 0.5])
        delays_ps = self.model.flight_ps(times_s) + self._rules.system_delay_ps
        width_ns = self._gates.gate_ns
        if follower := self.detector.follower:
            delays_ps += follower.predict_ps(times_s)
            width_ns = min(self._gates.locked_gate_ns, width_ns)
        before, middle, after = delays_ps.tolist()
        return GateWindow(
            now, middle, after - before, 4 * (after - 2 * middle + before), width_ns * 1e3
        )

    def _publish_ranges(self, events: Events, signal: Flags, now_s: float) -> None:
        allowed = max(int(_MOST_PUBLISHED_HZ * min(now_s - self._published_s, 1)), 1)
        shown, self._published_s = slice(None, None, (len(events) - 1) // allowed + 1), now_s
        first_ps = int(events.fired_ps[0])
        self._publish(
            Ranges(
                time=Instant(self._base.ps + first_ps).iso(12),
                target=self._target,
                events=len(events),
                returns=int(np.count_nonzero(signal)),
                epoch_offsets_ps=(events.fired_ps[shown] - first_ps).tolist(),
                flight_ps=events.flight_ps[shown].tolist(),
                residual_ps=events.residual_ps[shown].round(1).tolist(),
                signal=signal[shown].tolist(),
            )
        )
