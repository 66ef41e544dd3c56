import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skyfield.api import load

from stationd.earth.atmosphere import Atmosphere
from stationd.earth.instant import Instant
from stationd.earth.orientation import eop_table
from stationd.earth.site import Site
from stationd.errors import FileError, StationError
from stationd.formats.mount_model import Terms, read_model, write_model
from stationd.formats.sightings import Seen, Sighting, Star, read_sightings, write_sightings
from stationd.pointing.directions import apart_deg, from_az_el
from stationd.pointing.geometry import Geometry
from stationd.pointing.model_fit import fit_model
from stationd.pointing.stars import star_seen
from tests.support import GRAZ, GRAZ_TEXT, WEATHER, refusal, rows, write

ERRORS = Terms(300, -200, 120, -90, 150, -80, 60, az_sin=25, az_cos2=-12, el_sin=20)
HEADER = "time,ra_deg,dec_deg,encoder_az_deg,encoder_el_deg"


def sky(random, count, az=(0, 360), el=(15, 85)):
    sines = random.uniform(*np.sin(np.radians(el)), count)
    return np.column_stack([random.uniform(*az, count), np.degrees(np.arcsin(sines))])


def encoders_deg(geometry, seen_deg, random, noise_arcsec=1.0):
    cradles = [*sky(random, len(seen_deg), el=(0, 50)).T][: len(geometry.axis_names) - 2]
    noisy = np.array(from_az_el(*seen_deg.T))
    noisy += random.normal(0, math.radians(noise_arcsec / 3600), noisy.shape)
    solved = geometry.solve(tuple(noisy / np.linalg.norm(noisy, axis=0)), cradles)
    return np.transpose([*solved, *cradles])


def fitted(true, seen_deg, axes_deg):
    return fit_model(Geometry(true.kind, true.lat_deg), seen_deg, axes_deg, np.ones(len(seen_deg)))


def pointing_rms_arcsec(true, terms, random):
    model, seen_deg = Geometry(true.kind, true.lat_deg, terms=terms), sky(random, 500, el=(20, 89))
    beam = true.direction([*encoders_deg(model, seen_deg, random, 0).T])
    return 3600 * math.sqrt(np.square(apart_deg(beam, from_az_el(*seen_deg.T))).mean())


def test_a_star_is_where_meeus_has_it():
    # Astronomical Algorithms, example 23.a: theta Persei, apparent place on 2028 November 13.19 TD.
    dec_deg, lon_deg = 49 + 13 / 60 + 42.48 / 3600, 100.0
    motion = 0.03425 * 15_000 * math.cos(math.radians(dec_deg)), -89.5
    star = Star(15 * (2 + 44 / 60 + 11.986 / 3600), dec_deg, *motion)
    when = Instant.parse("2028-11-13T04:33:36Z").plus(-69.184)
    jd, fraction = when.tai_jd(np.zeros(1))
    ut1_s = eop_table().at(jd - 2_400_000.5 + fraction)[2]
    sidereal_h = load.timescale().ut1_jd(jd + fraction[0] + ut1_s[0] / 86_400).gast
    hour_deg = 15 * (sidereal_h - (2 + 46 / 60 + 14.390 / 3600)) + lon_deg
    expected = Geometry("equatorial", 50).direction((hour_deg, 49 + 21 / 60 + 7.45 / 3600))
    seen = star_seen(star, Site(50, lon_deg, 0), when, None)
    # The book leaves out the pole's motion and the aberration of the Earth's turning.
    assert apart_deg(from_az_el(*seen), expected) * 3600 < 0.6


@pytest.mark.parametrize("kind", ["alt-az", "equatorial", "x-y", "four-axis"])
def test_forty_stars_bring_arcminutes_within_two_arcseconds(kind):
    true = Geometry(kind, 47, terms=ERRORS)
    for seed in range(3):
        seen_deg = sky(random := np.random.default_rng(seed), 40)
        fit = fitted(true, seen_deg, encoders_deg(true, seen_deg, random))
        assert (fit.before_rms_arcsec > 120, fit.used.all()) == (True, True)
        assert pointing_rms_arcsec(true, fit.terms, random) < min(2, 2 * fit.sky_sigma_arcsec)
        for name, sigma in fit.sigmas_arcsec.items():
            assert getattr(fit.terms, name) == pytest.approx(getattr(ERRORS, name), abs=4 * sigma)


def test_wrong_stars_are_rejected_and_encoders_may_start_anywhere():
    true = Geometry(terms=Terms(170 * 3600, -40 * 3600, 100, collimation=200))
    seen_deg = sky(random := np.random.default_rng(1), 30)
    axes_deg = encoders_deg(true, seen_deg, random)
    axes_deg[[0, 7, 20]] += [[40, 10], [0, 0.01], [-0.5, 0]]
    fit = fitted(true, seen_deg, axes_deg)
    assert np.flatnonzero(~fit.used).tolist() == [0, 7, 20]
    assert pointing_rms_arcsec(true, fit.terms, random) < 2


def test_a_poorly_covered_sky_is_reported_rather_than_fitted():
    true, random = Geometry(terms=ERRORS), np.random.default_rng(2)
    seen_deg = sky(random, 40, el=(44.5, 45.5))
    fit = fitted(true, seen_deg, encoders_deg(true, seen_deg, random))
    assert fit.left_out["collimation"].endswith("looks like az_zero")
    assert fit.left_out["sag"].endswith("looks like el_zero")
    assert (fit.rms_arcsec < 2, fit.sky_sigma_arcsec) == (True, None)


def test_one_sighting_gives_the_zeros():
    fit = fitted(Geometry(), np.array([[359.9, 1.0]]), np.array([[0.1, 1.5]]))
    assert (fit.terms.az_zero, fit.terms.el_zero) == pytest.approx((720, 1800))
    assert fit.sigmas_arcsec == {"az_zero": None, "el_zero": None}


def test_sightings_of_another_kind_of_mount_are_refused():
    seen_deg = sky(random := np.random.default_rng(3), 30)
    with pytest.raises(StationError, match="do not fit a mount that is alt-az"):
        fitted(Geometry(), seen_deg, encoders_deg(Geometry("x-y"), seen_deg, random))


def test_the_command_fits_stars_and_ground_targets(tmp_path):
    """The encoders are made by the linear formulas, not by the code that is fitted."""
    random, air = np.random.default_rng(4), Atmosphere(GRAZ, WEATHER, 550)
    lines = ["Name;Time;RA_h;dec_deg;az_deg;el_deg;encoder_az_deg;encoder_el_deg;observer"]

    def read(az_deg, el_deg):
        a, e = math.radians(az_deg), math.radians(el_deg)
        in_az = 240 + (90 * math.sin(a) + 60 * math.cos(a) - 70) * math.tan(e) + 120 / math.cos(e)
        in_el = -180 + 90 * math.cos(a) - 60 * math.sin(a) + 45 * math.cos(e)
        in_az, in_el = in_az + random.normal() / math.cos(e), in_el + random.normal()
        return f"{az_deg + in_az / 3600:.6f};{el_deg + in_el / 3600:.6f}".replace(".", ",")

    while len(lines) <= 40:
        when = Instant.parse("2024-03-01T20:00:00Z").plus(60 * len(lines))
        hours, minutes, dec_deg = *random.integers([24, 60]), random.uniform(-30, 89)
        seen = star_seen(Star(15 * (hours + minutes / 60), dec_deg), GRAZ, when, air)
        if 15 < seen.el_deg < 80:
            lines.append(f"star;{when};{hours}:{minutes:02}:00.0;{dec_deg};;;{read(*seen)};A. N.")
    path = write(tmp_path / "a.csv", [*lines, f"tower;;;;90;1;{read(90, 1)};"])
    out, weather = tmp_path / "model.toml", "950,288,60"
    *_, fit = rows("mount-model", path, "--site", GRAZ_TEXT, "--weather", weather, "--out", out)
    assert (fit["used"], fit["before_rms_arcsec"] > 200, fit["rms_arcsec"] < 1.6) == (41, 1, 1)
    true = Geometry(terms=Terms(240, -180, 90, -60, 120, -70, 45))
    assert pointing_rms_arcsec(true, read_model(out, "alt-az"), random) < 2
    assert "below the horizon" in refusal("mount-model", path, "--site", "-47,195,0")


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        (["time,ra_deg"], "line 1: the header has no column encoder_az_deg"),
        ([HEADER], "holds no sightings"),
        ([HEADER + ",pm_ra_mas_y"], "did you mean pm_ra_mas_yr"),
        (["# stationd sightings 2"], "version 2"),
        ([HEADER, "2024-01-01,10,91,0,0"], "line 2: dec_deg: 91 is outside"),
        ([HEADER, "2024-01-01,10,nan,0,0"], "dec_deg: 'nan' is not a number"),
        ([HEADER, "2024-01-01,10,5,0"], "too few fields"),
        ([HEADER, "2024-01-01,10,5,0,0,5"], "more fields"),
        ([HEADER, ",10,5,0,0"], "a star needs a time"),
        ([HEADER, "2024-01-01,,,0,0"], "give either"),
        ([HEADER + ",pressure_hpa", "2024-01-01,10,5,0,0,950"], "temperature_k is missing"),
    ],
)
def test_bad_sightings_are_named(tmp_path, lines, complaint):
    with pytest.raises(FileError, match=complaint):
        read_sightings(write(tmp_path / "a.csv", lines))


def test_a_declination_just_south_keeps_its_sign(tmp_path):
    (found,) = read_sightings(write(tmp_path / "a.csv", [HEADER, "2024-01-01,1,-00:30:00,0,0"]))
    assert found.place.dec_deg == -0.5


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.text(), st.floats(0, 360), st.floats(-90, 90), st.sampled_from([2, 4]))
def test_sightings_come_back_as_written(tmp_path_factory, name, az_deg, el_deg, axes):
    path, when = tmp_path_factory.getbasetemp() / "written.csv", Instant.parse("2024-01-01")
    write_sightings(path, [Sighting(when, name, Seen(az_deg, el_deg), (az_deg,) * axes, 5.0)])
    (found,) = read_sightings(path)
    assert (found.time, found.sigma_arcsec) == (when, 5)
    expected = az_deg, el_deg, *[az_deg] * axes
    assert (*found.place, *found.axes_deg) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("version = 1", "version = 2", "line 1: version 2"),
        ("alt-az", "x-y", "line 2: .* x-y, not alt-az"),
        ("sag =", "sagg =", "line 11: .*did you mean sag"),
        ("60.0000", "nan", "line 11"),
        ("version = 1", "", "it has no version"),
    ],
)
def test_a_bad_model_is_named(tmp_path, old, new, complaint):
    write_model(path := Path(tmp_path, "model.toml"), "alt-az", ERRORS)
    assert read_model(path, "alt-az") == ERRORS
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(FileError, match=complaint):
        read_model(path, "alt-az")
