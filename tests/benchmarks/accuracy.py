"""How far the propagators are from real orbits: `python -m tests.benchmarks.accuracy`."""

import numpy as np

from stationd.earth.units import EARTH_RADIUS_M, EARTH_SPIN_RAD_S
from stationd.orbits.euler import EulerOrbit
from stationd.orbits.forces import Forces
from stationd.orbits.models import MODELS
from tests.orbits import test_propagators as propagators
from tests.orbits.samples import apart_m, state_of
from tests.orbits.test_real_orbits import DAYS, GLONASS, MIXED, catalog, errors_m, messages

AGES_S = np.array([30, 60, 90, 120]) * 60.0
EULERS = {"Euler, Sun and Moon": Forces(degree=0), "the same with tesserals, as used": Forces()}


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def standard_m(first, pull_m_s2):
    """The GLONASS interface document's way: J2 and the broadcast pull, by Runge-Kutta."""

    def slope(y):
        r, w = np.linalg.norm(y[:3]), EARTH_SPIN_RAD_S
        oblate = (
            1.5 * 1082625.75e-9 * (EARTH_RADIUS_M / r) ** 2 * ([1, 1, 3] - 5 * (y[2:3] / r) ** 2)
        )
        turning = [w * w * y[0] + 2 * w * y[4], w * w * y[1] - 2 * w * y[3], 0]
        return np.append(y[3:], -3.986004418e14 / r**3 * y[:3] * (1 + oblate) + turning + pull_m_s2)

    y, path_m = np.append(first.xyz_m, first.velocity_m_s), []
    for _ in range(120):
        k2 = slope(y + 30 * (k1 := slope(y)))
        k4 = slope(y + 60 * (k3 := slope(y + 30 * k2)))
        path_m.append((y := y + 10 * (k1 + 2 * k2 + 2 * k3 + k4))[:3])
    return np.array(path_m[29::30])


def glonass(name):
    errors = {label: [] for label in (*EULERS, "standard broadcast integration")}
    for code, sent in messages(name).items():
        at = {each.epoch: each.xyz_m for each in sent if code[0] == "R" and each.healthy}
        for first in (each for each in sent if each.epoch in at):
            later_m = np.array([at.get(first.epoch.plus(age_s), [np.nan] * 3) for age_s in AGES_S])
            given = None, first.epoch, first.xyz_m, first.velocity_m_s
            paths_m = [
                EulerOrbit(*given, forces=f).positions_m(first.epoch, AGES_S)
                for f in EULERS.values()
            ]
            for found, path_m in zip(
                errors.values(), [*paths_m, standard_m(first, first.pull_m_s2)], strict=True
            ):
                found.append(np.linalg.norm(path_m - later_m, axis=1))
    for label, found in errors.items():
        row(
            f"GLONASS {name[5:13]}, against later messages",
            label,
            *np.nanmean(found, axis=0).round(1),
        )


def gps():
    for label, forces in EULERS.items():
        found = []
        for real in catalog("gnss/2010-182/igs15904.sp3").forecasts:
            for epoch in (real.spans()[0][0].plus(3600 * hour) for hour in range(2, 21, 3)):
                orbit = EulerOrbit(None, epoch, *state_of(real, epoch), forces=forces)
                found.append(apart_m(orbit, real, epoch, AGES_S))
        row("GPS 2010-182, precise orbit", label, *np.mean(found, axis=0).round(1))


def lageos():
    for name in "lageos1", "lageos2":
        real = catalog("slr-matched/network-2026-04/sp3").find(name)
        for model in "mean", "euler", "numerical":
            found = []
            for epoch in (real.spans()[0][0].plus(3600 * hour) for hour in (1, 8, 15, 22)):
                orbit = MODELS[model](real.target, epoch, *state_of(real, epoch))
                day_s = np.arange(0, 86_400, 1800.0)
                found.append(
                    [
                        apart_m(orbit, real, epoch, (day - 1) * 86_400 + day_s).max()
                        for day in (1, 7, 27)
                    ]
                )
            row(name, model, *(f"{each / 1000:.3f}" for each in np.max(found, axis=0)))


if __name__ == "__main__":
    row("mean error, m", "model", "30 min", "60 min", "90 min", "120 min")
    glonass(GLONASS)
    glonass(MIXED)
    gps()
    row("largest error from four states, km", "model", "day 1", "day 7", "day 27")
    lageos()
    row("mean elements against their own field, 30 days", "m")
    for name, orbit in propagators.GEODETIC.items():
        row(name, round(propagators.mean_error_m(propagators.state(*orbit), 30)))
    row("broadcast against precise", "satellites", "median of the worst, m", "the worst two")
    for name in DAYS:
        found = dict(errors_m(name))
        for system in sorted({code[0] for code in found}):
            worst = sorted(
                (round(float(m), 1), code) for code, m in found.items() if code[0] == system
            )
            row(f"{name[5:13]} {system}", len(worst), worst[len(worst) // 2][0], worst[-2:])
