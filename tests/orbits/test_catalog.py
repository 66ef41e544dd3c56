import pickle

import numpy as np
import pytest

from stationd.earth.instant import Instant
from stationd.errors import FileError, PredictionError, StationError
from stationd.orbits.catalog import Catalog
from tests.support import DEMO_TLE, cpf_lines, demo_forecast, shared, write

START = Instant.parse("2014-08-26T16:00:00Z")


@pytest.mark.parametrize(
    "query", ["LAGEOS 1", "lageos1", "Lageos-1", "8820", "08820", "1976-039A", "7603901"]
)
def test_every_way_to_name_a_target(query):
    assert Catalog([DEMO_TLE]).find(query).target.norad == 8820


def test_an_unknown_target_gets_a_hint():
    with pytest.raises(StationError, match=r"unknown target 'lars'.*did you mean LARES \(38077\)"):
        Catalog([DEMO_TLE]).find("lars")
    with pytest.raises(StationError, match="holds 6 targets"):
        Catalog([DEMO_TLE]).find(None)


def test_a_broken_set_is_an_error_only_when_it_is_asked_for(tmp_path):
    lines = DEMO_TLE.read_text().replace("069.4900", "069.4901").splitlines()
    catalog = Catalog([write(tmp_path / "a.tle", lines)])
    assert catalog.find("starlette")
    with pytest.raises(FileError, match="line 4: the checksum"):
        catalog.find("lares")


def test_a_table_reproduces_the_orbit_that_it_was_made_from(tmp_path):
    table, times_s = (
        Catalog([write(tmp_path / "a", cpf_lines())]).find(None),
        np.linspace(600, 4000, 99),
    )
    errors_m = table.positions_m(START, times_s) - demo_forecast().positions_m(START, times_s)
    assert np.abs(errors_m).max() < 0.005


def test_the_newest_table_wins_and_elements_fill_the_rest(tmp_path):
    write(tmp_path / "new", cpf_lines(hour=9, shift_m=100))
    write(tmp_path / "old", cpf_lines(count=80, shift_m=50))
    forecast, times_s = (
        Catalog([tmp_path, DEMO_TLE]).find("lares"),
        np.array([2000, 7000, 20_000.0]),
    )
    shifts_m = forecast.positions_m(START, times_s) - demo_forecast().positions_m(START, times_s)
    assert shifts_m[:, 0] == pytest.approx([100, 50, 0], abs=0.01)
    assert forecast.for_pass(START.plus(4000), START.plus(5000)).end == START.plus(79 * 120)


def test_nothing_is_interpolated_across_a_gap(tmp_path):
    lines = cpf_lines(count=60)
    forecast = Catalog([write(tmp_path / "a", lines[:23] + lines[43:])]).find(None)
    with pytest.raises(PredictionError, match=r"cover .*16:38:00Z and .*17:20:00Z to"):
        forecast.positions_m(START, np.array([3600.0]))


def test_old_elements_are_refused_unless_allowed():
    later = START.plus(40 * 86_400)
    with pytest.raises(PredictionError, match="cover 2014-07-27"):
        demo_forecast().positions_m(later, np.zeros(1))
    allowed = pickle.loads(pickle.dumps(Catalog([DEMO_TLE], 50 * 86_400).find("lares")))
    assert 7.7e6 < np.linalg.norm(allowed.positions_m(later, np.zeros(1))) < 7.9e6


def test_every_real_element_file_reads():
    paths = [*shared("data").rglob("*.tle"), shared("data/tle/TLE_20140827.txt.gz")]
    catalogs = [Catalog([path]) for path in paths]
    assert not any(catalog.broken for catalog in catalogs)
    assert len(catalogs[-1].forecasts) == 14_980
