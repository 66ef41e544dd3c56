"""Over seeded simulations, the truth lies in the stated 95 % region about 95 times in 100."""

import numpy as np
import pytest

from stationd.fixes.orbit.fix import _about, fix_orbit
from stationd.fixes.satellite.fix import fix_satellite
from stationd.fixes.station.fix import fix_stations
from tests.fixes import made
from tests.support import GRAZ

CHI2_OF_3 = 7.815


def station(measure, count, error_m, seed):
    random = np.random.default_rng(seed)
    shared = {"bias_m": random.normal(0, 0.01)} if measure is made.ranges else {}
    passes = made.station_passes(measure, made.passes()[:count], 20, random, error_m, **shared)
    (fix,), _ = fix_stations(passes, {"0001": GRAZ}, hold_height=measure is made.counts)
    east, north, _ = fix.site.to_enu(GRAZ.xyz_m)
    angle = np.radians(fix.ellipse.azimuth_deg)
    along, across = np.array([[np.sin(angle), np.cos(angle)], [np.cos(angle), -np.sin(angle)]])
    shares = along / fix.ellipse.semi_major_m, across / fix.ellipse.semi_minor_m
    return np.hypot(*(share @ [east, north] for share in shares)) < 1


def inside(state, truth):
    miss_m = state.xyz_m - truth.positions_m(state.time, np.zeros(1))[0]
    return miss_m @ np.linalg.solve(state.covariance[:3, :3], miss_m) < CHI2_OF_3


def satellite(plan, seed):
    """The truth is a numerical orbit in a 12 × 12 field, which the fix knows nothing of."""
    random, found = np.random.default_rng(seed), made.passes()[seed % 4]
    truth, times_s = made.true_orbit(found.rise), made.spread_s(found, 25, 0.35)
    arcs = [measure(truth, name, found.rise, times_s, random) for measure, name in plan]
    when = found.rise.plus(times_s[seed % 25])
    return inside(fix_satellite(arcs, made.NETWORK, [when]).states[0], truth)


def orbit(measures, improved, seed):
    random, chosen, forecast = np.random.default_rng(seed), made.passes()[:4], made.forecast()
    model, start = _about(forecast, made.NETWORK, chosen[0].rise, chosen[-1].set)
    truth, arcs = start.elements.plus(random.normal(0, model.prior_sigmas)), []
    for found in chosen:
        strayed = made.Strayed(truth, random.normal(0, model.error_m))
        arcs += [
            each(strayed, "0001", found.rise, made.spread_s(found, 12), random) for each in measures
        ]
    return inside(
        fix_orbit(arcs, made.NETWORK, forecast if improved else None).state,
        made.Strayed(truth, random.normal(0, model.error_m)),
    )


FIXES = {
    "station, laser": lambda seed: station(made.ranges, 6, (0.02, 0.02, 0.005), seed),
    "station, Doppler": lambda seed: station(made.counts, 4, (5, 2, 0.5), seed),
    "station, Doppler and elements": lambda seed: station(made.counts, 4, (1000, 300, 200), seed),
    "satellite, ranges": lambda seed: satellite(
        [(made.ranges, n) for n in list(made.NETWORK)[:3]], seed
    ),
    "satellite, Doppler": lambda seed: satellite([(made.counts, n) for n in made.NETWORK], seed),
    "satellite, range and angles": lambda seed: satellite(
        [(made.ranges, "0001"), (made.sightings, "0001")], seed
    ),
    "satellite, sightings": lambda seed: satellite(
        [(made.sightings, "0001"), (made.sightings, "0002")], seed
    ),
    "orbit, Doppler": lambda seed: orbit([made.counts], True, seed),
    "orbit, ranges and angles": lambda seed: orbit([made.ranges, made.sightings], True, seed),
    "first orbit, sightings": lambda seed: orbit([made.sightings], False, seed),
}


@pytest.mark.long
@pytest.mark.timeout(1200)
@pytest.mark.parametrize("name", FIXES)
def test_the_truth_is_inside_90_to_99_times_in_100(name):
    share = np.mean([FIXES[name](seed) for seed in range(200)])
    print(f"{name}: {share:.1%}")
    assert 0.90 <= share <= 0.99


@pytest.mark.parametrize("name", list(FIXES)[:-1])
def test_a_few_seeds(name):
    assert sum(FIXES[name](seed) for seed in range(6)) >= 4
