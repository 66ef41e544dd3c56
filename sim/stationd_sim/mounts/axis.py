"""One axis of a mount, with its limits of rate and acceleration, and the ways in which it fails."""

import math

from stationd_sim.scenario import AxisSpec

_GEAR_ERROR_DEG = 5 / 3600
_GEAR_TEETH = 90
_LOOP_S = 0.02  # how often a controller looks at a sensor that has failed


class Axis:
    """The motor runs to its goal on a trapezoid of speed. The gears add an error of their own.

    `angle_deg` is the truth, and `reading_deg` is what the encoder says. These inject failures:

    - `jammed`: nothing turns.
    - `encoder_frozen`: the reading stays, and the motor is sound.
    - `encoder_offset_deg`: the reading jumps by so much.
    - `encoder_reversed`: from now on the reading counts against the motion.
    - `runaway`: the drive is stuck on, as with a welded relay, and runs at `runaway_deg_s`.
      No command ends that, not even a stop.

    With `closed_loop`, the controller drives until the reading is at the goal. A frozen or reversed
    encoder then makes the motor run on until it is told to stop.
    """

    def __init__(
        self, spec: AxisSpec, closed_loop: bool = False, dead_band_deg: float = 0.01
    ) -> None:
        self.spec, self.closed_loop = spec, closed_loop
        self._dead_band_deg = dead_band_deg  # felt only once the sensor has failed
        self.motor_deg = self._goal_deg = spec.start_deg
        self.rate_deg_s = 0.0
        self.speed_deg_s = spec.max_rate_deg_s
        self.jammed = self.runaway = False
        self.runaway_deg_s = spec.max_rate_deg_s / 2
        self.encoder_offset_deg = 0.0
        self._frozen_deg: float | None = None
        self._mirror_deg: float | None = None  # the angle at which the encoder was reversed
        self._seeking = False  # False after a stop, which needs no sensor

    @property
    def angle_deg(self) -> float:
        """Where the telescope points."""
        return self.motor_deg + _GEAR_ERROR_DEG * math.sin(
            math.radians(self.motor_deg * _GEAR_TEETH)
        )

    @property
    def reading_deg(self) -> float:
        """Where the encoder says that it points."""
        sensed_deg = self._sensed_deg() if self._frozen_deg is None else self._frozen_deg
        return sensed_deg + self.encoder_offset_deg

    @property
    def goal_deg(self) -> float:
        return self._goal_deg

    @goal_deg.setter
    def goal_deg(self, goal_deg: float) -> None:
        self._goal_deg, self._seeking = goal_deg, True

    @property
    def encoder_frozen(self) -> bool:
        return self._frozen_deg is not None

    @encoder_frozen.setter
    def encoder_frozen(self, frozen: bool) -> None:
        if frozen != self.encoder_frozen:
            self._frozen_deg = self._sensed_deg() if frozen else None

    @property
    def encoder_reversed(self) -> bool:
        return self._mirror_deg is not None

    @encoder_reversed.setter
    def encoder_reversed(self, is_reversed: bool) -> None:
        if is_reversed != self.encoder_reversed:
            self._mirror_deg = self.angle_deg if is_reversed else None

    def stop(self, at_once: bool = False) -> None:
        if at_once:
            self.rate_deg_s = 0.0
        self._goal_deg, self._seeking = self.motor_deg + self._braking_deg(), False

    def advance(self, left_s: float) -> None:
        if self.jammed:
            self.rate_deg_s = 0.0
        elif self.runaway:
            self.rate_deg_s = self.runaway_deg_s
            self.motor_deg += self.rate_deg_s * left_s
            if not self._seeking:
                self.stop()
        elif not (self.closed_loop and self._seeking):
            self._run_to(self._goal_deg, left_s)
        elif self.encoder_frozen or self.encoder_reversed:
            self._run_astray(left_s)
        else:
            self._run_to(self._goal_deg - self.encoder_offset_deg, left_s)

    def _braking_deg(self) -> float:
        return self.rate_deg_s * abs(self.rate_deg_s) / 2 / self.spec.acceleration_deg_s2

    def _sensed_deg(self) -> float:
        return self.angle_deg if self._mirror_deg is None else 2 * self._mirror_deg - self.angle_deg

    def _run_astray(self, left_s: float) -> None:
        while left_s > 0:
            off_deg = self._goal_deg - self.reading_deg
            to_go_deg = math.copysign(1e5, off_deg)
            if abs(off_deg) <= self._dead_band_deg:
                to_go_deg = self._braking_deg()
            self._run_to(self.motor_deg + to_go_deg, min(left_s, _LOOP_S))
            left_s -= _LOOP_S

    def _run_to(self, goal_deg: float, left_s: float) -> None:
        most = self.spec.acceleration_deg_s2
        cruise = min(self.speed_deg_s, self.spec.max_rate_deg_s)
        near = 2e-9 * most  # or the shortest step would overshoot the rate, to and fro for ever
        while left_s > 0:
            to_go = goal_deg - self.motor_deg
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
