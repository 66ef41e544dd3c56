import numpy as np
import pytest

from stationd.control.mount.keep_out import SlewGuard
from stationd.earth.instant import Instant
from stationd.pointing.axis import Axis
from stationd.pointing.directions import from_az_el
from stationd.pointing.geometry import Geometry
from stationd.pointing.mask import HorizonMask
from stationd.pointing.mount import Mount
from stationd_sim.mounts.axis import Axis as Motor
from stationd_sim.scenario import AxisSpec
from tests.support import GRAZ

TRAVELS = {
    "alt-az": [(-270, 270), (0, 180)],
    "equatorial": [(-185, 185), (-60, 240)],
    "x-y": [(-90, 90), (-90, 90)],
    "four-axis": [(-100, 100), (-40, 40), (-200, 200), (0, 90)],
}


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.long) for n in range(1, 12))]
)
@pytest.mark.parametrize("kind", TRAVELS)
def test_goals_that_change_in_mid_slew_never_bring_the_beam_to_harm(kind, seed, monkeypatch):
    random, start = np.random.default_rng(seed), Instant.parse("2014-08-26T09:00:00Z")
    axes = tuple(Axis(*each, *random.uniform([5, 3], [30, 10]).tolist()) for each in TRAVELS[kind])
    mount = Mount(Geometry(kind, 47), axes, HorizonMask(((20, 5), (180, 5), (340, 25))), 15)
    slew_guard, sun = (
        SlewGuard(mount, GRAZ),
        from_az_el(random.uniform(90, 270), random.uniform(5, 65)),
    )
    monkeypatch.setattr(slew_guard, "sun", lambda _: sun)

    def somewhere(clear):
        while True:
            axes_deg = tuple(random.uniform(*np.transpose(TRAVELS[kind])).tolist())
            if not clear or mount.clearance_deg(axes_deg, sun) > 0:
                return axes_deg

    motors = [
        Motor(AxisSpec(angle_deg, axis.max_rate_deg_s, axis.acceleration_deg_s2))
        for axis, angle_deg in zip(axes, somewhere(True), strict=True)
    ]
    trail, change = [], 0
    for step in range(3000):
        if step == change:
            last = step > 1000
            goal_deg = somewhere(last or random.random() < 0.8)
            change += random.integers(5, 150) * (not last)
        here_deg = tuple(each.motor_deg for each in motors)
        rates = tuple(each.rate_deg_s for each in motors)
        stop_deg = slew_guard.next_stop(here_deg, rates, goal_deg, start.plus(step / 10))
        for motor, angle_deg in zip(motors, stop_deg or goal_deg, strict=True):
            motor.goal_deg = angle_deg
            motor.advance(0.1)
        trail.append(here_deg)
    assert here_deg == pytest.approx(goal_deg, abs=1e-3)
    assert mount.clearance_deg([*np.transpose(trail)], sun).min() > 0
