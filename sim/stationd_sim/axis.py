"""One axis of a mount, with its limits of rate and acceleration."""

import math

from stationd_sim.scenario import AxisSpec

_GEAR_ERROR_DEG = 5 / 3600
_GEAR_TEETH = 90


class Axis:
    """The motor runs to its goal on a trapezoid of speed. The gears add an error of their own."""

    def __init__(self, spec: AxisSpec) -> None:
        self.spec = spec
        self.motor_deg = self.goal_deg = spec.start_deg
        self.rate_deg_s = 0.0
        self.speed_deg_s = spec.max_rate_deg_s
        self.jammed = False

    @property
    def angle_deg(self) -> float:
        """Where the telescope points."""
        return self.motor_deg + _GEAR_ERROR_DEG * math.sin(
            math.radians(self.motor_deg * _GEAR_TEETH)
        )

    def stop(self, at_once: bool = False) -> None:
        if at_once:
            self.rate_deg_s = 0.0
        braking_deg = self.rate_deg_s * abs(self.rate_deg_s) / 2 / self.spec.acceleration_deg_s2
        self.goal_deg = self.motor_deg + braking_deg

    def advance(self, left_s: float) -> None:
        most = self.spec.acceleration_deg_s2
        cruise = min(self.speed_deg_s, self.spec.max_rate_deg_s)
        near = 2e-9 * most  # or the shortest step would overshoot the rate, to and fro for ever
        while left_s > 0 and not self.jammed:
            to_go = self.goal_deg - self.motor_deg
            sign = math.copysign(1, to_go)
            rate, to_go = self.rate_deg_s * sign, abs(to_go)  # both counted toward the goal
            if abs(rate) < 1e-6 and (to_go < 1e-9 or cruise < 1e-6):
                self.rate_deg_s = 0.0
                return
            spare = to_go - rate * rate / 2 / most  # how far it may go before it must brake
            if rate < -near:
                push, for_s = most, -rate / most
            elif spare < 1e-10:
                push, for_s = -most, rate / most
            elif rate > cruise + near:
                push, for_s = -most, (rate - cruise) / most
            elif rate < cruise - near:
                push, for_s = (
                    most,
                    (min(cruise, math.sqrt(rate * rate + most * spare)) - rate) / most,
                )
            else:
                push, for_s = 0, spare / rate
            step_s = min(max(for_s, 1e-9), left_s)
            self.motor_deg += sign * (rate + push * step_s / 2) * step_s
            self.rate_deg_s = sign * (rate + push * step_s)
            left_s -= step_s
