"""What every simulated mount has: two axes that move as time passes."""

from collections import deque

from stationd_sim.mounts.axis import Axis
from stationd_sim.scenario import AxisSpec
from stationd_sim.wire import Instrument, Seconds


class Mount(Instrument):
    """Two axes and their controller. Subclasses supply the protocol."""

    # As the model has them where the config does not say: the rates, and the acceleration.
    rates_deg_s, acceleration_deg_s2 = (6.0, 3.0), 10.0
    closed_loop = True  # its controller steers by the sensor that it reports
    dead_band_deg = 0.01  # no less than half a step of what it reports

    def __init__(self, now_s: Seconds, az: AxisSpec, el: AxisSpec) -> None:
        super().__init__(now_s)
        self.az, self.el = (Axis(each, self.closed_loop, self.dead_band_deg) for each in (az, el))
        self._moved_s = now_s()
        self.trail = deque([(self._moved_s, self.az.angle_deg, self.el.angle_deg)], maxlen=32)

    def advance(self) -> None:
        now_s = self.now_s()
        if now_s > self._moved_s:
            self._move_for(now_s - self._moved_s)
            self._moved_s = now_s
            self.trail.append((now_s, self.az.angle_deg, self.el.angle_deg))

    def _move_for(self, elapsed_s: float) -> None:
        self.az.advance(elapsed_s)
        self.el.advance(elapsed_s)

    def go(self, az_deg: float | None, el_deg: float | None) -> None:
        for axis, goal_deg in ((self.az, az_deg), (self.el, el_deg)):
            if goal_deg is not None:
                axis.goal_deg, axis.speed_deg_s = goal_deg, axis.spec.max_rate_deg_s

    def halt(self) -> None:
        self.az.stop()
        self.el.stop()
