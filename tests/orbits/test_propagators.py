"""The Euler orbit, mean elements and the integrator, against scipy, the papers and real orbits."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.special import lpmv

from stationd.earth.units import EARTH_GM_M3_S2 as GM
from stationd.earth.units import EARTH_RADIUS_M
from stationd.errors import PredictionError
from stationd.formats.target import Target
from stationd.orbits.catalog import Catalog
from stationd.orbits.euler import EulerOrbit
from stationd.orbits.forces import Forces, point_mass_m_s2
from stationd.orbits.gravity import Harmonics
from stationd.orbits.integration import Integration
from stationd.orbits.kepler import direction, true_anomaly
from stationd.orbits.mean import J2, J3, J4, MeanElements
from stationd.orbits.models import MODELS
from stationd.orbits.numerical import NumericalOrbit
from stationd.orbits.two_centres import EulerMotion, TwoCentres
from tests.orbits.samples import START, apart_m, load, state_lines, state_of
from tests.support import demo_forecast, shared

DAY_S, EARTH = 86_400.0, TwoCentres()
ZONALS = Harmonics({(2, 0): -J2, (3, 0): -J3, (4, 0): -J4}, EARTH_RADIUS_M)
# Axis in km, eccentricity and inclination.
GEODETIC = {
    "LAGEOS": (12_270, 0.0045, 109.84),
    "Geos A": (8074, 0.0707, 59.4),
    "Ajisai": (7866, 0.0011, 50),
    "Starlette": (7335, 0.0206, 49.83),
    "Stella": (7178, 0.001, 98.6),
}


def state(a_km, e, *angles_deg):
    tilt, node, perigee, anomaly = np.radians([*angles_deg, 10, 30, 50][:4])
    f, p_m = true_anomaly(anomaly, e), a_km * 1000 * (1 - e * e)
    up, onward = (direction(node, tilt, perigee + f + turn) for turn in (0, np.pi / 2))
    velocity_m_s = np.sqrt(GM / p_m) * (e * np.sin(f) * up + (1 + e * np.cos(f)) * onward)
    return p_m / (1 + e * np.cos(f)) * up, velocity_m_s


def integrated_m(field, start, times_s, step_s=1800):
    return Integration(lambda _: field, *start, step_s).states(times_s)[0]


def zonal_field(xyz_m, velocity_m_s):
    return point_mass_m_s2(xyz_m) + ZONALS.acceleration_m_s2(xyz_m)


def worst_m(one_m, other_m):
    return np.linalg.norm(one_m - other_m, axis=1).max()


def mean_error_m(start, days, step_s=1800):
    times_s = np.arange(0, days * DAY_S + 1, 1800)
    truth_m = integrated_m(zonal_field, start, times_s, step_s)
    return worst_m(MeanElements.of_state(*start).states(times_s)[0], truth_m)


def test_the_euler_orbit_and_the_integrator_follow_scipy_for_a_day():
    start, times_s = state(6878, 0.001, 97.4), np.linspace(0, DAY_S, 49)

    def slope(_, y):
        return np.concatenate([y[3:], EARTH.acceleration_m_s2(y[:3])])

    options = {"method": "DOP853", "t_eval": times_s, "rtol": 3e-14, "atol": 1e-9}
    truth_m = solve_ivp(slope, (0, DAY_S), np.concatenate(start), **options).y[:3].T
    assert worst_m(EulerMotion(*start, EARTH).states(times_s)[0], truth_m) < 0.001
    ours_m = integrated_m(lambda xyz_m, _: EARTH.acceleration_m_s2(xyz_m), start, times_s)
    assert worst_m(ours_m, truth_m) < 0.001


@settings(max_examples=25)
@given(
    st.floats(6700, 42_000),
    st.sampled_from([0, 1e-4, 0.1, 0.74]),
    st.sampled_from([0, 30, 63.435, 90, 116.565, 180]),
    st.tuples(*[st.floats(0, 360)] * 3),
)
def test_the_euler_orbit_has_no_singular_case(perigee_km, e, tilt_deg, angles_deg):
    start = state(perigee_km / (1 - e), e, tilt_deg, *angles_deg)
    times_s = np.linspace(-DAY_S / 8, DAY_S, 28)
    truth_m = integrated_m(lambda xyz_m, _: EARTH.acceleration_m_s2(xyz_m), start, times_s, 3000)
    assert worst_m(EulerMotion(*start, EARTH).states(times_s)[0], truth_m) < 0.001


def test_the_euler_vectors():
    vectors = json.loads(shared("notes/euler-orbit-vectors.json").read_text())
    for case in vectors["cases"]:
        keys = "position_km", "velocity_km_s"
        start = (np.array(case["initial"][key]) * 1000 for key in keys)
        times_s = np.array([each["t_s"] for each in case["states"]])
        got = EulerMotion(*start, TwoCentres(398_600.5e9)).states(times_s)
        for ours, key, tolerance in zip(got, keys, (1e-3, 1e-6), strict=True):
            assert worst_m(ours, np.array([x[key] for x in case["states"]]) * 1000) < tolerance


def test_the_two_centres_have_the_earths_j2_and_j3():
    xyz_m = np.array([[2e7, 3e6, 1.7e7]])
    terms = Harmonics({(2, 0): -J2, (3, 0): -J3, (4, 0): 1.166e-6}, EARTH_RADIUS_M)
    beyond = EARTH.acceleration_m_s2(xyz_m) - point_mass_m_s2(xyz_m)
    assert beyond == pytest.approx(terms.acceleration_m_s2(xyz_m), abs=1e-11)


@pytest.mark.parametrize(("n", "m"), [(2, 0), (2, 2), (3, 1), (7, 4), (12, 12)])
def test_a_harmonic_pulls_along_the_gradient_of_its_potential(n, m):
    def potential(x, y, z):
        r, turn = np.sqrt(x * x + y * y + z * z), m * np.arctan2(y, x)
        around = 2 * np.cos(turn) + 3 * np.sin(turn)
        return GM / r * (EARTH_RADIUS_M / r) ** n * (-1) ** m * lpmv(m, n, z / r) * around

    xyz_m = np.array([[4e6, -5e6, 3e6]])
    gradient = (potential(*(xyz_m + np.eye(3)).T) - potential(*(xyz_m - np.eye(3)).T)) / 2
    ours = Harmonics({(n, m): 2 + 3j * bool(m)}, EARTH_RADIUS_M).acceleration_m_s2(xyz_m)
    assert ours[0] == pytest.approx(gradient, rel=1e-6)


@pytest.mark.parametrize("orbit", [(26_560, 0.01, 55), (25_510, 0.001, 64.8)])
def test_the_euler_orbit_with_sun_and_moon_follows_their_direct_integration(orbit):
    euler = EulerOrbit(Target("x"), START, *state(*orbit), forces=Forces(degree=0))
    bodies, times_s = Forces(degree=0, tides=False), np.linspace(0, 6 * 3600, 13)

    def field_at(ages_s):
        pull = bodies.at(euler._frame, START, ages_s)
        return lambda xyz_m, v: EARTH.acceleration_m_s2(xyz_m) + pull(xyz_m, v)

    truth_m = Integration(field_at, *euler._initial, 3000).states(times_s)[0]
    assert worst_m(euler._propagate(times_s)[0], truth_m) < 0.001
    assert worst_m(euler._motion.states(times_s)[0], truth_m) > 100


def test_the_mean_elements_of_a_known_state():
    elements = MeanElements.of_state(np.array([7e6, 0, 1.5e6]), np.array([-1e3, 5e3, 5.5e3]))
    assert (elements.a_m, elements.e) == pytest.approx((7_228_494.033, 0.025919046), rel=2e-8)
    rates_deg_day = np.degrees(elements.rates_rad_s()) * DAY_S
    assert rates_deg_day == pytest.approx([-4.2030825, 3.6257682, 5086.3884619], abs=1e-6)
    want_m = [
        [3_983_103.592, 3_447_868.828, 5_055_360.107],
        [1_692_799.55, -4_497_945.6, 5_150_596.322],
    ]
    assert worst_m(elements.states(np.array([1, 30]) * DAY_S)[0], want_m) < 0.01


@pytest.mark.parametrize(
    ("name", "limit_m"), [*zip(GEODETIC, (40, 150, 200, 200, 200), strict=True)]
)
def test_mean_elements_are_within_200_m_for_a_month(name, limit_m):
    assert mean_error_m(state(*GEODETIC[name]), 30) < limit_m


@pytest.mark.parametrize("tilt_deg", [0, 63.135, 63.435, 63.74, 90, 116.565, 175])
@pytest.mark.parametrize("e", [0, 0.02])
def test_mean_elements_on_circles_and_at_the_awkward_inclinations(tilt_deg, e):
    assert mean_error_m(state(7714, e, tilt_deg), 1) < 120


@pytest.mark.long
def test_mean_elements_of_random_orbits():
    random = np.random.default_rng(5)
    for _ in range(40):
        e, tilt_deg = random.uniform(0, 0.2), random.uniform(0, 175)
        start = state(
            random.uniform(6790, 12_000) / (1 - e), e, tilt_deg, *random.uniform(0, 360, 3)
        )
        assert mean_error_m(start, 30) < (500 if 30 <= tilt_deg <= 140 else 2000)


def test_the_drag_term_follows_a_steady_braking():
    start, times_s, brake_m_s2 = state(6798, 0.0007, 51.64), np.array([10 * DAY_S]), 2e-7

    def braked(xyz_m, v):
        return zonal_field(xyz_m, v) - brake_m_s2 * v / np.linalg.norm(v, axis=1)[:, None]

    elements, truth_m = MeanElements.of_state(*start), integrated_m(braked, start, times_s)
    dragged = replace(elements, drag_rad_s2=1.5 * brake_m_s2 / elements.a_m)
    assert worst_m(elements.states(times_s)[0], truth_m) > 200_000
    assert worst_m(dragged.states(times_s)[0], truth_m) < 600


@pytest.mark.parametrize("model", MODELS)
def test_each_model_follows_sgp4_and_takes_the_drag_of_a_state(tmp_path, model):
    plain, dragged = (
        pickle.loads(pickle.dumps(load(tmp_path, state_lines(MEAN_MOTION_DOT=each), model=model)))
        for each in (0, 1e-3)
    )
    assert apart_m(plain, demo_forecast(), START, [-3000, 3000]).max() < 500
    # It gains n₁·t² revolutions, of 49,100 km each.
    assert apart_m(plain, dragged, START, [DAY_S / 2]) == pytest.approx(12_280, rel=0.02)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("speed_km_s", [0, 5])
def test_a_state_that_falls_is_refused(tmp_path, model, speed_km_s):
    forecast = load(tmp_path, state_lines((7000, 0, 0, 0, speed_km_s, 0), "GCRF"), model=model)
    with pytest.raises(PredictionError, match=r"cannot be propagated: .*(Earth|inclination)"):
        forecast.positions_m(START, np.array([9000.0]))


@pytest.mark.parametrize("model", ["euler", "mean"])
def test_only_the_integrator_follows_an_escape(tmp_path, model):
    lines, later_s = state_lines((7000, 0, 0, 0, 12, 0), "GCRF"), np.array([9000.0])
    assert np.linalg.norm(load(tmp_path, lines).positions_m(START, later_s)) > 6e7
    with pytest.raises(PredictionError, match="escapes"):
        load(tmp_path, lines, model=model).positions_m(START, later_s)


def test_the_integrator_follows_the_real_lageos_for_a_day():
    path = shared("data/slr-matched/network-2026-04/sp3/nsgf.orb.lageos1.260418.v80.sp3.gz")
    real = Catalog([path]).find_target(Target("LAGEOS-1", None, "7603901"))
    epoch = real.spans()[0][0].plus(36_060)
    orbit = NumericalOrbit(real.target, epoch, *state_of(real, epoch))
    assert (apart_m(orbit, real, epoch, [3600, DAY_S]) < [0.3, 5]).all()


def test_sunlight_explains_most_of_what_gps_drifts():
    real = Catalog([shared("data/gnss/2010-182/igs15904.sp3")]).find("G05")
    epoch = real.spans()[0][0].plus(21_600)
    errors_m = [
        apart_m(
            NumericalOrbit(real.target, epoch, *state_of(real, epoch), forces=f),
            real,
            epoch,
            [14_400],
        )
        for f in (Forces(), Forces(radiation_m2_kg=0.022))
    ]
    assert errors_m[1] < errors_m[0] / 4
