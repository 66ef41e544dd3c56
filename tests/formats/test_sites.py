import numpy as np
import pytest

from stationd.earth.instant import Instant
from stationd.errors import FileError, StationError
from stationd.formats.sites import SiteList
from tests.support import shared, write

WHEN = Instant.parse("2018-01-12")


def test_a_sinex_station_moves_with_its_plate_and_stands_above_its_marker():
    slrf, une, xyz = (
        shared(f"data/stations/{name}.snx")
        for name in ("SLRF2020_POS+VEL_2023.10.02", "ecc_une", "ecc_xyz")
    )
    marker = SiteList([slrf]).site("7090", WHEN)
    by_une, by_xyz = (SiteList([slrf, each]).site("7090", WHEN) for each in (une, xyz))
    assert by_une.height_m - marker.height_m == pytest.approx(3.1827, abs=1e-4)
    assert np.linalg.norm(by_une.xyz_m - by_xyz.xyz_m) < 0.001
    a_year_on = SiteList([slrf]).site("7090", Instant.parse("2019-01-12"))
    assert marker.to_enu(a_year_on.xyz_m)[:2] == pytest.approx([0.039, 0.058], abs=0.002)


def test_strf_sites(tmp_path):
    path = write(tmp_path / "sites.txt", ["# No ID", "0000 DE\t40.5 -3.7 800 A B"])
    assert SiteList([path]).site("0", WHEN).lon_deg == -3.7
    with pytest.raises(StationError, match="no position for station 4171"):
        SiteList([path]).site("4171", WHEN)
    with pytest.raises(FileError, match="line 1: latitude 140"):
        SiteList([write(path, ["0000 DE 140 -3.7 800"])])
