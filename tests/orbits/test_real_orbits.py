"""Broadcast orbits against precise ones, and SGP4 against its verification set."""

from functools import cache

import numpy as np
import pytest

from stationd.earth.frames import teme, turned_back
from stationd.errors import FileError, PredictionError
from stationd.formats.predictions.navigation import parse_navigation
from stationd.formats.text import read_lines
from stationd.orbits.catalog import Catalog
from stationd.orbits.euler import EulerOrbit
from stationd.pointing.passes import find_passes
from stationd.pointing.track import build_track
from tests.orbits.samples import apart_m
from tests.pointing.test_track import assert_true_to_the_direct_computation
from tests.support import GRAZ, shared

MIXED = "gnss/2020-177/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"
GLONASS = "gnss/2009-091/brdc0910.09g"
DAYS = {
    GLONASS: "gnss/2009-091/igl15253.sp3",
    "gnss/2010-182/brdc1820.10n": "gnss/2010-182/igs15904.sp3",
    MIXED: "sp3/Sta21114.sp3.gz",
}
LIMITS_M = {"G": 10, "E": 3, "J": 10, "C": 10, "R": 20}
# Their messages are this far from the precise orbit at their own epochs, before any propagation.
BEYOND_THE_TARGET_M = {(GLONASS, "R03"): 23, (MIXED, "C05"): 18}


@cache
def catalog(name, model="auto"):
    return Catalog([shared(f"data/{name}")], model=model)


def messages(name):
    return parse_navigation(read_lines(shared(f"data/{name}")), name).messages


def errors_m(name, every=1):
    """For each healthy satellite, a quarter of an hour after its messages."""
    precise, sent = {f.target.name: f for f in catalog(DAYS[name]).forecasts}, messages(name)
    for forecast in catalog(name).forecasts:
        if truth := precise.get(code := forecast.target.name):
            start, end = truth.spans()[0]
            times = [m.epoch.plus(870) for m in sent[code] if m.healthy and start < m.epoch]
            times_s = [each.since(start) for each in times if each < end][::every]
            yield code, apart_m(forecast, truth, start, times_s).max(initial=0)


@pytest.mark.parametrize("every", [12, pytest.param(1, marks=pytest.mark.long)])
@pytest.mark.parametrize(("name", "count"), [*zip(DAYS, (18, 30, 106), strict=True)])
def test_healthy_broadcast_orbits_are_near_the_precise_ones(name, count, every):
    found = dict(errors_m(name, every))
    assert len(found) == count
    for code, error_m in found.items():
        assert error_m < BEYOND_THE_TARGET_M.get((name, code), LIMITS_M[code[0]]), code


def test_a_satellite_whose_one_healthy_message_is_anothers_is_refused():
    with pytest.raises(FileError, match="G01 is marked as unhealthy"):
        catalog("gnss/2010-182/brdc1820.10n").find("G01")


@pytest.mark.parametrize(("model", "limit_m"), [("euler", 5), ("numerical", 5), ("mean", 100)])
def test_a_gps_message_can_be_given_to_any_model(model, limit_m):
    name = "gnss/2010-182/brdc1820.10n"
    forecast, truth = catalog(name, model).find("G05"), catalog(DAYS[name]).find("G05")
    assert 0 < apart_m(forecast, truth, truth.spans()[0][0], [40_000]) < limit_m


@pytest.mark.parametrize("name", [GLONASS, MIXED])
def test_a_glonass_message_carried_two_hours_meets_the_later_ones(name):
    errors = {1800: [], 7200: []}
    for code, sent in messages(name).items():
        later = {each.epoch: each for each in sent}
        for first in sent[::8] if code[0] == "R" else []:
            orbit = EulerOrbit(None, first.epoch, first.xyz_m, first.velocity_m_s)
            for age_s, found in errors.items():
                if then := later.get(first.epoch.plus(age_s)):
                    found.append(
                        np.linalg.norm(orbit.positions_m(then.epoch, np.zeros(1)) - then.xyz_m)
                    )
    assert len(errors[7200]) > 30
    assert np.mean(errors[1800]) < 2
    assert np.mean(errors[7200]) < 9


@pytest.mark.parametrize("code", [pytest.param("R07", marks=pytest.mark.long), "G05"])
def test_a_track_runs_smoothly_through_changes_of_message(code):
    orbit = max(catalog(MIXED).find(code).orbits, key=lambda each: each.end.since(each.start))
    found = max(find_passes(orbit, GRAZ, orbit.start, orbit.end, 20), key=lambda p: p.max_el_deg)
    track = build_track(orbit, GRAZ, found.rise, found.rise.plus(7200))
    assert len(track.edges_s) < 130
    assert_true_to_the_direct_computation(track, orbit, GRAZ)


def test_the_sgp4_verification_set():
    found = Catalog([shared("data/tle/SGP4-VER.TLE")], 4 * 365 * 86_400)
    assert (len(found.broken), len(found.doubts), len(found.sources[0].orbits)) == (0, 3, 33)
    blocks = shared("data/tle/tcppver.out").read_text().split("xx\n")[1:]
    compared = 0
    for orbit, block in zip(found.sources[0].orbits, blocks, strict=True):
        rows = np.array([line.split()[:4] for line in block.splitlines() if "." in line], float)
        epoch, ages_s = orbit.elements.epoch, rows[:, 0] * 60
        if orbit.target.norad == 33334:  # it fails at once, and the listing repeats the row before
            with pytest.raises(PredictionError, match="eccentricity"):
                orbit.positions_m(epoch, ages_s)
            continue
        if ages_s.max() > 1e8:  # years on, when its perigee has already been underground
            with pytest.raises(PredictionError, match="decayed before then"):
                orbit.positions_m(epoch, ages_s)
            assert any(
                orbit.record.sgp4_tsince(t)[0] == 6 for t in range(1_700_100, 1_844_000, 180)
            )
            ours_m = np.array([orbit.record.sgp4_tsince(t)[1] for t in rows[:, 0]]) * 1000
        else:
            ours_m = turned_back(teme(epoch, ages_s), orbit.positions_m(epoch, ages_s))
        assert np.abs(ours_m - rows[:, 1:] * 1000).max() < 0.002, orbit.target
        compared += len(rows)
    assert compared == 666


@pytest.mark.parametrize(
    ("norad", "minutes"), [(22312, 494.3), (28350, 1560), (28872, 55), (29141, 440), (33333, 25)]
)
def test_the_verification_sets_fail_where_their_listings_stop(norad, minutes):
    (orbit,) = catalog("tle/SGP4-VER.TLE").find(str(norad)).orbits
    with pytest.raises(PredictionError, match=f"{norad}, of .* fail at"):
        orbit.positions_m(orbit.elements.epoch, np.array([minutes * 60.0]))
