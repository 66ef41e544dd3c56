"""The radio side of a running pass: beat timestamps in; counts and fixes out."""

import numpy as np

from stationd.bus.messages import DopplerCount
from stationd.control.health.alarms import Publish
from stationd.control.results import messages as reports
from stationd.doppler.counts import INTERVAL_S, BeatCounter, Count, Downlink, GatedCounts
from stationd.doppler.curve import Curve, fit_curve, mean_rate_m_s
from stationd.earth.site import Site
from stationd.earth.units import Ints
from stationd.fixes.bias import measured_position_m, thinned
from stationd.pointing.track import Track

_SIGNAL_LASTS_S = 5.0
_FIT_EVERY_S = (5.0, 60.0)  # at first, and at the most: a longer curve changes more slowly
_USEFUL_SIGMA_S = 0.5  # early in a pass the fit says no more than its prior did


class LiveDoppler:
    """Turns a pass's beat timestamps into counts and fixes, and publishes them."""

    def __init__(
        self, target: str, site: Site, track: Track, downlink: Downlink, publish: Publish
    ) -> None:
        self._target, self._site, self._track = target, site, track
        self._downlink, self._publish = downlink, publish
        self._counter = BeatCounter(track, downlink)
        self._stamps: list[Ints] = []
        self._gated = GatedCounts(track, downlink)
        self._waiting: list[Count] = []
        self._counts: list[Count] = []
        self._next_fit_s = -np.inf
        self.curve: Curve | None = None

    def add(self, epochs_ps: Ints) -> None:
        self._stamps.append(epochs_ps)

    def add_gated(self, count: Count) -> None:
        self._waiting += self._gated.add([count])

    def has_signal(self, now_s: float) -> bool:
        return bool(self._counts) and now_s - self._counts[-1].start_s < _SIGNAL_LASTS_S

    def summarise(self, with_fixes: bool) -> None:
        """Called once a second. It publishes no fixes once the laser has some."""
        stamps, self._stamps = self._stamps, []
        gated, self._waiting = self._waiting, []
        for count in self._counter.add(np.concatenate(stamps)) if stamps else gated:
            self._counts.append(count)
            when = self._track.base.plus(count.start_s).rounded().plus(INTERVAL_S / 2)
            refit = self.curve is None or count.start_s >= self._next_fit_s
            if refit or self.curve is None:
                counts = self._counts[thinned(len(self._counts))]
                self.curve = fit_curve(self._track, self._downlink, counts)
                wait_s = min(max(len(self._counts) / 50, _FIT_EVERY_S[0]), _FIT_EVERY_S[1])
                self._next_fit_s = count.start_s + wait_s
            rate_m_s = self.curve.range_rate_m_s(count, self._downlink)
            predicted_m_s, through_air_m_s = (
                float(mean_rate_m_s(self._track, np.array([count.start_s]), zenith_m)[0])
                for zenith_m in (0, self._downlink.zenith_m)
            )
            rate_m_s -= through_air_m_s - predicted_m_s
            self._publish(
                DopplerCount(
                    time=when.iso(12),
                    target=self._target,
                    interval_s=INTERVAL_S,
                    cycles=round(count.cycles, 5),
                    frequency_hz=round(count.received_hz(self._downlink), 5),
                    frequency_offset_hz=round(self.curve.offset_at_hz(count.middle_s), 5),
                    range_rate_m_s=round(rate_m_s, 5),
                    residual_m_s=round(rate_m_s - predicted_m_s, 5),
                )
            )
            bias = self.curve.bias
            if with_fixes and bias.time_sigma_s < _USEFUL_SIGMA_S:
                if refit:
                    self._publish(reports.orbit_fix(self._target, when, bias, final=False))
                xyz_m = measured_position_m(self._track, self._site, count.middle_s, bias.time_s, 0)
                self._publish(reports.satellite_fix(self._target, when, xyz_m, "doppler"))
