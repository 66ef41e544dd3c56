"""The horizon mask, and passes against a search second by second."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stationd.earth.instant import Instant
from stationd.earth.site import Site, az_el_deg
from stationd.errors import FileError, PredictionError
from stationd.orbits.catalog import Catalog
from stationd.pointing.mask import HorizonMask, read_mask
from stationd.pointing.passes import find_all_passes, find_passes
from tests.support import DEMO_TLE, GRAZ, demo_forecast, shared, write

ROOF = HorizonMask(((20, 5), (180, 5), (340, 25)), 10)
START = Instant.parse("2014-08-26T16:00:00Z")
FORECASTS = Catalog([DEMO_TLE]).forecasts


def test_the_limit_is_the_higher_of_floor_and_mask():
    assert ROOF.limit_deg(np.array([0, 90, 260, 360, -20, 700])).tolist() == [
        15,
        10,
        15,
        15,
        25,
        25,
    ]
    assert (ROOF.limit_deg(0.0), HorizonMask().limit_deg(7.0)) == (15, -90)


def test_walls_stand_at_north_too():
    mask = HorizonMask(((0, 30), (10, 30), (10, 0), (360, 0)))
    assert mask.limit_deg(np.array([359.99, 0.01, 9.99, 10.01])).tolist() == [0, 30, 30, 0]


@pytest.mark.parametrize(
    "text",
    [
        "20 5\n180 5\n340 25",
        "# roof\nAzimuth,Elevation\n\n20,5\n180, 5 # tree\n340,25,\n,",
        "Our roof\nwhat,Azimuth (deg),Elevation (deg)\n,20,5\ntree,180,5\nroof,340,25",
        "az;el\n20,0;5,0\n180;5\n340;25",
        'el\taz\n"5"\t20\n5,0\t180\n25°\t340°',
    ],
)
def test_a_mask_file_as_people_write_it(tmp_path, text):
    assert read_mask(write(tmp_path / "a", [text]), 10) == ROOF


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("20 5\n5 180", "line 2: elevation 180 is outside"),
        ("20 5 7", "line 1: a line must be"),
        ("20 nan", "line 1: 'nan' is not a number"),
        ("az el", "no points"),
    ],
)
def test_a_bad_mask_file(tmp_path, text, cause):
    with pytest.raises(FileError, match=cause):
        read_mask(write(tmp_path / "a", [text]))


def test_a_spreadsheets_error_is_no_comment(tmp_path):
    (path := tmp_path / "mask").write_text("Az Deg,El Deg\n180,5\n#DIV/0!,25\n")
    with pytest.raises(FileError, match="line 3: '#div/0!' is not a number"):
        read_mask(path)


def test_a_mast_too_thin_for_any_step_splits_a_pass():
    mask = HorizonMask(((100, 0), (100, 80), (100.01, 80), (100.01, 0)))
    first, second = find_passes(demo_forecast(), GRAZ, START, START.plus(4500), 10, mask)
    assert (first.set_az_deg, second.rise_az_deg) == pytest.approx((100, 100.01), abs=0.001)
    assert second.culmination == second.rise < first.set.plus(0.1)


def assert_as_by_brute_force(orbit, site, start, span_s, mask, found):
    times_s = np.arange(span_s + 1.0)
    az_deg, el_deg = az_el_deg(site.to_enu(orbit.positions_m(start, times_s)))
    listed, doubtful = np.zeros((2, len(times_s)), dtype=bool)
    for each in found:
        rise_s, set_s = each.rise.since(start), each.set.since(start)
        listed |= (mine := (times_s >= rise_s) & (times_s <= set_s))
        doubtful |= (abs(times_s - rise_s) < 0.02) | (abs(times_s - set_s) < 0.02)
        assert each.rise <= each.culmination <= each.set
        assert each.max_el_deg > el_deg[mine].max(initial=-90) - 0.002
    clearance_deg = el_deg - mask.limit_deg(az_deg)
    assert ((clearance_deg >= 0) == listed)[~doubtful & (abs(clearance_deg) > 1e-5)].all()


@settings(max_examples=25)
@given(
    st.sampled_from(FORECASTS),
    st.floats(-90, 90),
    st.floats(0, 86_400),
    st.integers(1, 25_000),
    st.floats(-10, 80),
    st.lists(st.tuples(st.integers(0, 360), st.integers(0, 70)), max_size=8),
)
def test_no_pass_is_missed_or_invented(forecast, lat_deg, later_s, span_s, floor_deg, points):
    site, start, mask = Site(lat_deg, 15, 0), START.plus(later_s), HorizonMask.of(points, floor_deg)
    found = find_passes(forecast, site, start, start.plus(span_s), floor_deg, mask)
    assert_as_by_brute_force(forecast, site, start, span_s, mask, found)


@pytest.mark.long
def test_nor_in_a_real_catalogue():
    forecasts = Catalog([shared("data/tle/TLE_20140827.txt.gz")]).forecasts[::15]
    found = find_all_passes(forecasts, GRAZ, START, START.plus(86_400), 10)
    for forecast, mine in zip(forecasts, found, strict=True):
        if not isinstance(mine, PredictionError):
            assert_as_by_brute_force(forecast, GRAZ, START, 86_400, HorizonMask((), 10), mine)


def test_many_together_are_as_each_alone_and_one_failure_stops_no_other():
    expired = Catalog([DEMO_TLE], 60).find("lares")
    window = GRAZ, START, START.plus(40_000), 10, ROOF
    failure, *together = find_all_passes([expired, *FORECASTS], *window)
    assert isinstance(failure, PredictionError)
    for forecast, mine in zip(FORECASTS, together, strict=True):
        alone = find_passes(forecast, *window)
        assert [p.rise.since(START) for p in mine] == pytest.approx(
            [p.rise.since(START) for p in alone], abs=0.002
        )
