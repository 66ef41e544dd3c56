"""Predictions with separate transmit and receive legs."""

import numpy as np
import pytest

from stationd.earth.instant import Instant
from stationd.earth.moon import moon_itrf_m
from stationd.earth.orientation import spin
from stationd.earth.site import Site
from stationd.errors import FileError
from stationd.formats.predictions.cpf import parse_cpfs
from stationd.formats.text import read_lines
from stationd.orbits.catalog import Catalog
from stationd.pointing import track as columns
from stationd.pointing.looks import length
from stationd.pointing.passes import find_passes
from stationd.ranging.targets import com_offset_m
from tests.orbits.samples import load
from tests.pointing.test_track import assert_true_to_the_direct_computation
from tests.support import ephemeris_columns, shared

C, SPIN = 299_792_458, 7.292115e-5
MCDONALD = Site(30.6803, -104.0152, 2006)
HEAD = [
    "H1 CPF  1  XYZ 2025 11 21  1  8251 apollo15",
    "H2      103  103        0 2025 11 21  0  0  0 2025 11 22  0  0  0   900 0 2  0 0 0",
]
UP_M, DOWN_M = np.array([[3e8, 2e8, 1e8]]), np.array([[-300_030_000, -199_960_000, -100_002_000]])


def lunar_lines(count=12, down_m=DOWN_M):
    legs = (
        "10 {} 61000 {} 0 {:.3f} {:.3f} {:.3f}".format(
            flag, 900 * n, *spin(leg, -SPIN * 900 * n)[0]
        )
        for n in range(count)
        for flag, leg in ((1, UP_M), (2, down_m))
    )
    return [*HEAD, *legs, "99"]


def test_the_legs_are_kept_apart_and_both_make_the_round_trip(tmp_path):
    (cpf,) = parse_cpfs(lunar_lines(1), tmp_path)
    assert (cpf.xyz_m.tolist(), cpf.receive_m.tolist()) == (UP_M.tolist(), DOWN_M.tolist())
    site = Site(15, 34, 0)
    row = ephemeris_columns(load(tmp_path, lunar_lines()), site, [Instant.from_utc(61_000)])
    both_m = length(UP_M - site.xyz_m) + length(DOWN_M + site.xyz_m)
    assert row["flight_s"] == pytest.approx(both_m / C, abs=1e-8)
    assert row["el_deg"] > 89


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (lunar_lines()[:-2], "each transmit position needs a receive position"),
        (lunar_lines(down_m=UP_M)[:-1], "do not point back"),
    ],
)
def test_legs_that_do_not_pair_are_refused(tmp_path, lines, cause):
    with pytest.raises(FileError, match=cause):
        load(tmp_path, [*lines, "99"])


def test_the_relativistic_delay_lengthens_each_leg(tmp_path):
    lines = lunar_lines()
    (orbit,) = load(tmp_path, [*lines[:4], "30 1 -1223. -38998. 7364. 26.3", *lines[4:]]).orbits
    assert com_offset_m(orbit.target, orbit.provenance, None) == pytest.approx(-26.3e-9 * C)


def test_a_real_lunar_pass():
    path = shared("data/slr-matched/lunar/apollo15_cpf_170118_5181.utx")
    lines, (orbit,) = read_lines(path), Catalog([path]).find("apollo15").orbits
    (cpf,) = parse_cpfs(lines, path)
    assert (orbit.start, orbit.end) == (cpf.base, cpf.base.plus(479 * 900))
    passes = find_passes(orbit, MCDONALD, orbit.start, orbit.end, 20)
    assert len(passes) == 5
    track = columns.pass_track(orbit, MCDONALD, passes[0].rise, passes[0].set)
    assert_true_to_the_direct_computation(track, orbit, MCDONALD)

    times_s = cpf.offsets_s + cpf.base.since(track.base)
    up = (times_s > 0) & (times_s < track.edges_s[-1])
    legs_m = length(cpf.xyz_m - MCDONALD.xyz_m) + length(cpf.receive_m + MCDONALD.xyz_m)
    # The legs are timed for the Earth's centre. A site's shot is back up to 42 ms sooner, in which
    # the site moves some metres.
    assert track.values(times_s[up], columns.FLIGHT_S) == pytest.approx(legs_m[up] / C, abs=3e-8)
    aberration_m = np.array([line.split()[2:5] for line in lines if line[:2] == "30"], float)
    theirs_m, ours_m = (
        MCDONALD.to_enu(cpf.xyz_m + aberration_m)[up],
        track.values(times_s[up], columns.TRANSMIT),
    )
    apart_rad = length(np.cross(theirs_m, ours_m)) / length(ours_m) ** 2
    assert np.degrees(apart_rad).max() * 3600 < 0.5


def test_the_moons_centre_is_where_the_series_has_it():
    (orbit,) = (
        Catalog([shared("data/slr-matched/lunar/luncenter_cpf_170118_5181.utx")]).find(None).orbits
    )
    times_s = np.linspace(0, 4e5, 30)
    assert (
        length(orbit.positions_m(orbit.start, times_s) - moon_itrf_m(orbit.start, times_s)).max()
        < 15e3
    )
