"""Interpolation and screening save time, and must give what the direct computation gives."""

import numpy as np
import pytest

from stationd.earth.instant import Instant
from stationd.earth.site import Site
from stationd.errors import PredictionError
from stationd.orbits.catalog import Catalog
from stationd.orbits.fleet import Fleet
from stationd.pointing.ephemeris import ephemeris_at
from stationd.pointing.interpolation import interpolated
from stationd.pointing.passes import find_all_passes
from stationd.pointing.screening import may_be_up
from tests.support import DEMO_TLE, GRAZ, demo_forecast, shared

START = Instant.parse("2014-08-27")
STATED = {"xyz_m": 1e-3, "range_m": 1e-3, "range_rate_m_s": 1e-3, "flight_s": 1e-12}


def assert_within_the_stated_error(forecast, start, offsets_s):
    dense = ephemeris_at(forecast, GRAZ, start, offsets_s)
    direct = ephemeris_at(forecast, GRAZ, start, offsets_s[::7])  # too few to be interpolated
    errors = {key: np.abs(dense[key][::7] - direct[key]).max() for key in STATED}
    print(errors)
    assert errors["xyz_m"] > 0, "nothing was interpolated"
    assert all(errors[key] < limit for key, limit in STATED.items())


@pytest.mark.parametrize("name", ["FO-29", "LAGEOS 1"])  # FO-29 passes overhead
def test_dense_looks_from_elements_in_any_order(name):
    offsets_s = np.random.default_rng(0).uniform(14_000, 26_000, 30_000)
    assert_within_the_stated_error(demo_forecast(name), START, offsets_s)


def test_dense_looks_from_a_real_table_with_its_kinks():
    forecast = Catalog([shared("data/cpf/jason3_cpf_180613_16401.cne")]).find(None)
    assert_within_the_stated_error(forecast, forecast.spans()[0][0], np.arange(30_000) * 0.2)


def test_a_jump_is_not_smoothed_over_and_the_rest_is_cheap():
    times_s, asked = np.arange(20_000) * 0.1, []

    def curve(when_s):
        asked.append(len(when_s))
        return (np.sin(when_s / 300) + (when_s > 1234.56))[:, None]

    values = interpolated(curve, times_s, np.array([1e-9]))
    assert sum(asked) < 1000
    assert np.abs(values - curve(times_s)).max() < 5e-9


def test_a_failure_between_the_times_that_were_asked_for_is_no_error():
    times_s = np.append(np.linspace(0, 100, 3000), np.linspace(700, 800, 3000))

    def curve(when_s):
        if ((when_s > 101) & (when_s < 699)).any():
            raise PredictionError("a gap")
        return when_s[:, None]

    assert (interpolated(curve, times_s, np.ones(1))[:, 0] == times_s).all()


def assert_screening_changes_nothing(forecasts, site, start, span_s, floor_deg):
    window = site, start, start.plus(span_s), floor_deg
    together = find_all_passes(forecasts, *window)
    groups = (forecasts[at : at + 99] for at in range(0, len(forecasts), 99))  # too few to screen
    apart = [each for group in groups for each in find_all_passes(group, *window)]
    assert any(isinstance(each, list) and each for each in apart)
    for ours, theirs in zip(together, apart, strict=True):
        if isinstance(theirs, PredictionError):
            assert str(ours) == str(theirs)
            continue
        for one, other in zip(ours, theirs, strict=True):
            assert abs(one.rise.since(other.rise)) < 0.0011
            assert abs(one.set.since(other.set)) < 0.0011
            assert one.max_el_deg == pytest.approx(other.max_el_deg, abs=1e-4)


def test_screening_rules_out_most_of_a_low_orbit_and_no_pass():
    fleet = Fleet([demo_forecast()], START, START.plus(86_400))
    assert may_be_up(fleet, GRAZ, START, np.arange(289) * 300.0, 10).mean() < 0.3
    assert_screening_changes_nothing(Catalog([DEMO_TLE]).forecasts * 50, GRAZ, START, 40_000, 0)


@pytest.mark.long
@pytest.mark.parametrize(
    ("site", "days_on", "span_s", "floor_deg"),
    [
        (GRAZ, 0, 86_400, 10),
        (Site(-89, 0, 2800), 20, 50_000, -5),
        (Site(0, 200, 0), 9, 30_000, 70),
        (Site(65, -148, 100), 1, 500, 0),
    ],
)
def test_screening_loses_no_pass_of_a_real_catalogue(site, days_on, span_s, floor_deg):
    forecasts = Catalog([shared("data/tle/TLE_20140827.txt.gz")]).forecasts[::3]
    start = START.plus(days_on * 86_400)
    assert_screening_changes_nothing(forecasts, site, start, span_s, floor_deg)
