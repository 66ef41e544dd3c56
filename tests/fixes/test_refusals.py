"""Bad geometry and bad measurements give their cause, never a confident wrong answer."""

from dataclasses import replace

import numpy as np
import pytest

from stationd.earth.site import Site, geodetic
from stationd.errors import FixError
from stationd.fixes.geometry import norm
from stationd.fixes.least_squares import solve
from stationd.fixes.linear import Groups, linear_step
from stationd.fixes.orbit.fix import fix_orbit
from stationd.fixes.satellite.fix import fix_satellite, simultaneous
from stationd.fixes.station.fix import fix_stations
from tests.fixes import made
from tests.support import GRAZ

NEAR = {"0001": Site(46, 17, 539.4)}
EITHER = pytest.mark.parametrize("measure", [made.ranges, made.counts], ids=["laser", "Doppler"])


def seeded(seed=1):
    return np.random.default_rng(seed)


def test_eliminating_groups_is_the_same_as_solving_all_at_once():
    random, sizes = seeded(), [1, 3, 9, 40, 2]
    of_row = random.permutation(np.repeat(range(5), sizes))
    misfit, design, own = (random.normal(size=(55, *shape)) for shape in ((), (3,), (2,)))
    values, local_values = random.normal(size=3), random.normal(size=(5, 2))
    priors = np.array([np.inf, 2.0, 0.5])
    step = linear_step(misfit, design, values, priors, own, local_values, Groups(of_row, 5))
    wide = np.hstack([design, (np.eye(5)[of_row][:, :, None] * own[:, None]).reshape(55, 10)])
    weights = np.r_[1 / priors, np.ones(10)]
    covariance = np.linalg.inv(wide.T @ wide + np.diag(weights**2))
    change = covariance @ (wide.T @ misfit - weights**2 * np.r_[values, local_values.ravel()])
    assert np.r_[step.change, step.local_change.ravel()] == pytest.approx(change)
    assert step.covariance == pytest.approx(covariance[:3, :3])
    assert step.local_variances.ravel() == pytest.approx(np.diag(covariance)[3:])
    assert step.leverage == pytest.approx(np.diag(wide @ covariance @ wide.T))


def test_unknowns_that_cannot_be_told_apart():
    twins = np.ones((5, 2))
    with pytest.raises(FixError, match="cannot tell"):
        solve(lambda x: (1 - twins @ x, twins), np.zeros(2), np.ones(5), np.full(2, np.inf))


@EITHER
def test_wild_points_and_a_wild_pass_are_rejected(measure):
    passes = made.station_passes(measure, made.passes(), 30, seeded(), (0.02, 0.02, 0.005))
    passes[1].arc.values[[3, 17]] += [900, -2]
    passes[4] = replace(passes[4], orbit=made.Strayed(passes[4].orbit, np.array([7000.0, 0, 0])))
    (fix,), _ = fix_stations(passes, NEAR, hold_height=False)
    assert np.flatnonzero(~fix.residuals[1].used).tolist() == [3, 17]
    assert [each.arc.start for each in fix.left_out] == [passes[4].arc.start]
    assert norm(fix.site.xyz_m - GRAZ.xyz_m) < min(3 * np.trace(fix.covariance_enu) ** 0.5, 200)


@EITHER
def test_one_pass_finds_its_side_with_no_start_and_says_that_it_is_weak(measure):
    passes = made.station_passes(measure, made.passes()[1:2], 60, seeded())
    (fix,), _ = fix_stations(passes, {}, hold_height=False)
    assert norm(fix.site.xyz_m - GRAZ.xyz_m) < 3 * np.trace(fix.covariance_enu) ** 0.5 < 10e3
    assert "weak" in fix.notes[0]


@EITHER
def test_one_pass_overhead(measure):
    found = made.passes()[0]
    lat_deg, lon_deg, _ = geodetic(made.forecast().positions_m(found.culmination, np.zeros(1))[0])
    beneath = Site(lat_deg, lon_deg + 0.1, 100)
    passes = made.station_passes(measure, [found], 60, seeded(), site=beneath)
    with pytest.raises(FixError, match="overhead"):
        fix_stations(passes, {"0001": replace(beneath, lat_deg=beneath.lat_deg + 1)}, False)


@EITHER
@pytest.mark.parametrize("points", [1, 2, 3])
def test_too_few_measurements(measure, points):
    passes = made.station_passes(measure, made.passes()[:1], 200, seeded(), (1000, 300, 200))
    with pytest.raises(FixError, match="too few"):
        fix_stations([replace(passes[0], arc=passes[0].arc[90 : 90 + points])], NEAR, False)


@EITHER
@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("other", ["LAGEOS 1", "FO-29", "STARLETTE"])
def test_another_satellite(measure, count, other):
    passes = made.station_passes(measure, made.passes()[:count], 40, seeded(), (1000, 300, 200))
    with pytest.raises(FixError, match="another satellite"):
        fix_stations([replace(each, orbit=made.forecast(other)) for each in passes], NEAR, False)
    with pytest.raises(FixError, match="another satellite"):
        fix_orbit([each.arc for each in passes], made.NETWORK, made.forecast(other))


@EITHER
def test_stations_in_a_line(measure):
    found, sites = made.passes()[0], {str(n): Site(43 + 3 * n, 15, 100) for n in range(4)}
    times_s = made.spread_s(found, 20, 0.3)
    arcs = [measure(made.forecast(), n, found.rise, times_s, site=s) for n, s in sites.items()]
    with pytest.raises(FixError, match="in a line"):
        fix_satellite(arcs, sites, [found.culmination])


def test_stations_that_range_different_satellites():
    found, times_s = made.passes()[0], made.spread_s(made.passes()[0], 20, 0.3)
    names = dict(zip(made.NETWORK, ["LARES", "LARES", "FO-29"], strict=False))
    arcs = [made.ranges(made.forecast(n), at, found.rise, times_s) for at, n in names.items()]
    with pytest.raises(FixError, match="different satellites"):
        fix_satellite(arcs, made.NETWORK, [found.culmination])
    assert not list(simultaneous(arcs[:2], 1))


@EITHER
def test_one_pass_corrects_the_phase_and_cannot_give_a_first_orbit(measure):
    found, late = made.passes()[0], made.Strayed(made.forecast(), np.array([-20e3, 0, 0]))
    arcs = [measure(late, "0001", found.rise, made.spread_s(found, 50), seeded())]
    with pytest.raises(FixError, match="cannot give six elements"):
        fix_orbit(arcs, made.NETWORK, None)
    fix = fix_orbit(arcs, made.NETWORK, made.forecast())
    assert "phase" in fix.solved
    assert "one pass cannot give six elements" in fix.notes[0]
    assert norm(fix.state.xyz_m - late.positions_m(fix.state.time, np.zeros(1))[0]) < 3000


@pytest.mark.parametrize(
    "measure", [made.ranges, made.counts, made.sightings], ids=["laser", "Doppler", "sightings"]
)
def test_a_first_orbit_from_three_passes(measure):
    truth, random = made.forecast(), seeded()
    arcs = [measure(truth, "0001", p.rise, made.spread_s(p, 30), random) for p in made.passes()[:3]]
    fix = fix_orbit(arcs, made.NETWORK, None)
    ahead = fix.state.time, np.array([0, 3000.0])
    assert norm(fix.orbit.positions_m(*ahead) - truth.positions_m(*ahead)).max() < 2000
