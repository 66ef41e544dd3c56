"""The encoder diagnostic: each axis there and back, through the drive that passes use."""

import asyncio
import math
from dataclasses import dataclass

import numpy as np

from stationd.config.station import Config
from stationd.control.health.instruments import Instruments
from stationd.control.mount.drive import MountDrive
from stationd.control.mount.setup import at_home
from stationd.control.mount.trajectory import Motion
from stationd.devices import Aim, Instant
from stationd.errors import StationError
from stationd.pointing.directions import Direction
from stationd.pointing.encoders import Diagnosis, diagnose
from stationd.pointing.geometry import Axes
from stationd.pointing.mount import Mount
from stationd.pointing.route import stretches
from stationd.runtime.clock import Clock

_TICK_S = 0.02
_PATIENCE_S = 25.0
_SETTLE_S = 2.0
_RUNAWAY_DEG = 5.0
_CLEAR_DEG = 3.0  # also for what the Sun moves during a sweep
_SHARE = 0.5  # of the axis's rate and acceleration
_SHORTEST_S = 60.0


@dataclass(frozen=True)
class Sweep:
    """The result of sweeping one axis."""

    axis: str
    from_deg: float
    to_deg: float
    finished: bool  # False if it was stopped because the encoder had left the command
    diagnosis: Diagnosis


class _Swing:
    """There and back on a cosine, so that no cycle of counts can beat with the polls."""

    def __init__(self, mount: Mount, index: int, start_deg: Axes, span_deg: float) -> None:
        self._mount, self._index, self.start_deg, self._half_deg = (
            mount,
            index,
            start_deg,
            span_deg / 2,
        )
        axis = mount.axes[index]
        self._pace = min(
            _SHARE * axis.max_rate_deg_s / self._half_deg,
            math.sqrt(_SHARE * axis.acceleration_deg_s2 / self._half_deg),
            math.tau / _SHORTEST_S,
        )
        self.duration_s = math.tau / self._pace
        self.began: Instant | None = None

    def motion(self, when: Instant, here_deg: Axes) -> Motion:
        axes_deg, rates = self._state(when)
        return Motion(axes_deg, (rates[0], rates[1]))

    def cradle_aim(self, when: Instant) -> Aim:
        (*_, az_deg, el_deg), (*_, az_rate, el_rate) = self._state(when)
        az_travel, el_travel = ((axis.low_deg, axis.high_deg) for axis in self._mount.axes[2:])
        return Aim(when, az_deg, el_deg, az_rate, el_rate, az_travel, el_travel)

    def _state(self, when: Instant) -> tuple[Axes, list[float]]:
        phase = min(max(when.since(self.began or when) * self._pace, 0), math.tau)
        axes_deg, rates = list(self.start_deg), [0.0] * 4
        axes_deg[self._index] += self._half_deg * (1 - math.cos(phase))
        rates[self._index] = self._half_deg * self._pace * math.sin(phase)
        return tuple(axes_deg), rates

    def target(self, when: Instant) -> Direction:
        return self._mount.geometry.direction(self.motion(when, ()).axes_deg)


async def sweep_axes(
    config: Config, instruments: Instruments, clock: Clock, bits: int | None
) -> list[Sweep]:
    """Only the mount is talked to, so nothing can fire. It is parked afterwards, if it is sound."""
    drive, sweeps = MountDrive(config, instruments), []
    running = [asyncio.create_task(each.run()) for each in instruments.drives]
    try:
        for index in range(len(drive.mount.axes)):
            await _until_heard(drive, instruments, clock)
            sweeps.append(await _sweep(drive, instruments, clock, index, bits))
            if not sweeps[-1].finished:
                return sweeps
        await _go(drive, instruments, clock, drive.park_deg)
        return sweeps
    finally:
        # However it ends, the mount is not left running toward a goal.
        for _ in range(round(1 / _TICK_S)):
            drive.halt(clock.now())
            await asyncio.sleep(_TICK_S)
        for task in running:
            task.cancel()
        await asyncio.gather(*running, return_exceptions=True)


async def _sweep(
    drive: MountDrive, instruments: Instruments, clock: Clock, index: int, bits: int | None
) -> Sweep:
    mount = drive.mount
    start_deg, span_deg = _longest_clear(mount, index, drive.slew_guard.sun(clock.now()))
    await _go(drive, instruments, clock, start_deg)
    swing, rows, seen = _Swing(mount, index, start_deg, span_deg), [], None
    swing.began = began = clock.now().plus(_SETTLE_S)
    finished, driver = True, instruments.drives[index // 2]
    while finished and (now := clock.now()).since(began) < swing.duration_s:
        if index < 2:
            drive.follow(swing, now)
        else:  # the drive only ever sets a cradle, and this line is known to be clear
            driver.follow(swing.cradle_aim(now))
        await _until_heard(drive, instruments, clock)
        if (reading := driver.position) and reading is not seen and reading.time >= began:
            seen, read_deg = reading, reading.value[index % 2]
            meant_deg = swing.motion(reading.time, ()).axes_deg[index]
            rows.append((reading.time.since(began), meant_deg, read_deg))
            lag_deg = mount.axes[index].max_rate_deg_s * _SHARE * 2 / driver.command_hz
            finished = abs(read_deg - meant_deg) < _RUNAWAY_DEG + lag_deg
        finished = finished and not (rows and (drive.wrong_motion or drive.past_travel))
        await asyncio.sleep(_TICK_S)
    times_s, meant, read = np.transpose(rows)
    found = diagnose(times_s, meant, read, bits)
    name = mount.geometry.axis_names[index]
    return Sweep(name, start_deg[index], float(meant.max()), finished, found)


def _longest_clear(mount: Mount, index: int, sun: Direction | None) -> tuple[Axes, float]:
    """Where to start, and how far to go: the other axis stands where this one is freest."""
    axis, partner = mount.axes[index], index ^ 1
    angles_deg = np.arange(axis.low_deg + mount.slack_deg, axis.high_deg - mount.slack_deg, 0.25)
    others_deg = np.linspace(mount.axes[partner].low_deg, mount.axes[partner].high_deg, 11)[1:-1]
    best: tuple[float, Axes] = 0.0, ()
    for other_deg in others_deg.tolist():
        line: list[float | np.ndarray] = list(mount.held(at_home(mount, 0, 0)))
        line[index], line[partner] = angles_deg, other_deg
        clear = np.broadcast_to(mount.clearance_deg(line, sun, 0.25) > _CLEAR_DEG, angles_deg.shape)
        for first, end in stretches(clear):
            line[index] = float(angles_deg[first])
            if (span_deg := float(angles_deg[end - 1] - angles_deg[first])) > best[0]:
                best = span_deg, tuple(map(float, line))
    if not best[0]:
        raise StationError(f"the {mount.geometry.axis_names[index]} axis has no room to be swept")
    return best[1], best[0]


async def _go(drive: MountDrive, instruments: Instruments, clock: Clock, goal_deg: Axes) -> None:
    assert drive.position
    mount, began = drive.mount, clock.now()
    longest_s = _PATIENCE_S + 6 * max(
        axis.move_s(axis.high_deg - axis.low_deg) for axis in mount.axes
    )
    while True:
        drive.hold(goal_deg, now := clock.now())
        await _until_heard(drive, instruments, clock)
        if trouble := drive.wrong_motion or drive.past_travel or drive.blocked:
            raise StationError(trouble)
        there_deg = drive.slew_guard.resting_place(goal_deg, now)
        if there_deg and math.dist(drive.position.value, there_deg) < mount.slack_deg:
            return
        if now.since(began) > longest_s:
            raise StationError(
                "the mount does not get to where it is sent; check each axis's sense"
            )
        await asyncio.sleep(_TICK_S)


async def _until_heard(drive: MountDrive, instruments: Instruments, clock: Clock) -> None:
    for _ in range(round(_PATIENCE_S / _TICK_S)):
        drive.read(clock.now())
        if drive.position:
            return
        await asyncio.sleep(_TICK_S)
    silent = next(
        (each for each in instruments.drives if each.position is None), instruments.drives[0]
    )
    raise StationError(f"mount: {silent.health.detail or 'it does not answer'}")
