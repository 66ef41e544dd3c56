"""A low orbit's state one day ahead, set-up included."""

import numpy as np
from scipy.integrate import solve_ivp

from stationd.orbits.two_centres import EulerMotion, TwoCentres
from tests.benchmarks.timing import Row, in_turns
from tests.orbits.test_propagators import DAY_S, state


def measure():
    field, start = TwoCentres(), state(6878, 0.001, 97.4)
    centre, mass = field.c_m * (field.sigma + 1j), -field.gm_m3_s2 * (1 + 1j * field.sigma)

    def slope(_, y):  # in plain numbers, which is the fastest way for one point
        x, y, z, *velocity = y.tolist()
        pull = mass * (x * x + y * y + (z - centre) ** 2) ** -1.5
        return [*velocity, pull.real * x, pull.real * y, (pull * (z - centre)).real]

    def theirs(rtol):
        options = {"method": "DOP853", "rtol": rtol, "atol": 1e-9}
        return solve_ivp(slope, (0, DAY_S), np.concatenate(start), **options).y[:3, -1]

    def ours():
        return EulerMotion(*start, field).states(np.array([DAY_S]))[0]

    ours_m = ours()
    # The loosest tolerance at which scipy is within a millimetre.
    rtol = next(r for r in np.logspace(-10, -13.5, 15) if np.linalg.norm(theirs(r) - ours_m) < 1e-3)
    (our_s, _), (their_s, _) = in_turns([ours, lambda: theirs(rtol)], 30)
    yield Row(
        "a low orbit's Euler state a day ahead",
        f"{our_s * 1e3:.2f} ms",
        f"DOP853 at 1 mm, {their_s * 1e3:.0f} ms",
        f"{their_s / our_s:.0f}× as fast",
        "at least 10×",
        their_s / our_s >= 10,
    )
