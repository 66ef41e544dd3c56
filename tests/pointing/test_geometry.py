import math

import erfa
import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stationd.formats.mount_model import MOUNT_KINDS, Terms
from stationd.pointing.directions import apart_deg, from_az_el, to_az_el
from stationd.pointing.geometry import Geometry

AZ, EL = np.meshgrid(np.arange(5.0, 360, 25), np.arange(10.0, 81, 10))
A, E = np.radians(AZ), np.radians(EL)


def turn(angles_deg):
    return (angles_deg + 180) % 360 - 180


@pytest.mark.parametrize("lat_deg", [60.2, -29.0, 0.0])
def test_an_equatorial_mount_reads_hour_angle_and_declination(lat_deg):
    hour, dec = np.degrees(erfa.ae2hd(A, E, math.radians(lat_deg)))
    found = Geometry("equatorial", lat_deg).solve(from_az_el(AZ, EL))
    assert np.abs([turn(found[0] - hour), found[1] - dec]).max() < 1e-9


@pytest.mark.parametrize(
    ("axis_az_deg", "seen_deg", "axes_deg"),
    [
        (0, (90, 60), (30, 0)),  # X east and Y north, as CCSDS has XEYN
        (0, (0, 60), (0, 30)),
        (90, (180, 60), (30, 0)),  # and XSYE
        (90, (90, 60), (0, 30)),
    ],
)
def test_the_senses_of_an_x_y_mount(axis_az_deg, seen_deg, axes_deg):
    geometry = Geometry("x-y", axis_az_deg=axis_az_deg)
    assert geometry.solve(from_az_el(*seen_deg)) == pytest.approx(axes_deg, abs=1e-9)


def test_a_cradle_points_the_pole():
    beam = Geometry("four-axis").direction((17.0, 90.0, 250.0, 35.0))
    assert to_az_el(beam) == pytest.approx((250, 35))


@pytest.mark.parametrize(
    ("term", "in_az", "in_el"),
    [
        ("az_zero", 1, 0),
        ("el_zero", 0, 1),
        ("tilt_north", np.sin(A) * np.tan(E), np.cos(A)),
        ("tilt_east", -np.cos(A) * np.tan(E), np.sin(A)),
        ("collimation", 1 / np.cos(E), 0),
        ("non_perpendicular", np.tan(E), 0),
        ("sag", 0, np.cos(E)),
        ("az_sin", np.sin(A), 0),
        ("az_cos", np.cos(A), 0),
        ("az_sin2", np.sin(2 * A), 0),
        ("az_cos2", np.cos(2 * A), 0),
        ("el_sin", 0, np.sin(E)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_small_terms_are_the_usual_linear_ones(term, in_az, in_el):
    az_deg, el_deg = Geometry(terms=Terms(**{term: 1.0})).solve(from_az_el(AZ, EL))
    assert np.abs(turn(az_deg - AZ) * 3600 - in_az).max() < 1e-3
    assert np.abs((el_deg - EL) * 3600 - in_el).max() < 1e-3


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.sampled_from(MOUNT_KINDS),
    st.lists(st.floats(-900, 900), min_size=16, max_size=16),
    st.floats(-400, 400),
    st.floats(-85, 85) | st.floats(95, 265),
)
def test_solving_undoes_pointing(kind, values, az_deg, el_deg):
    names = [each.name for each in msgspec.structs.fields(Terms)]
    geometry = Geometry(kind, 47.0, 20.0, Terms(**dict(zip(names, values, strict=True))))
    axes_deg = (az_deg, el_deg, 130.0, 25.0)[: len(geometry.axis_names)]
    near_deg = az_deg + 100, el_deg + 1, *axes_deg[2:]
    found = geometry.nearest(geometry.direction(axes_deg), near_deg)
    assert found == pytest.approx(axes_deg[:2], abs=1e-5)


def test_a_beam_out_of_square_comes_as_near_to_the_zenith_as_it_can():
    geometry, zenith = Geometry(terms=Terms(collimation=360)), from_az_el(0.0, 90.0)
    assert apart_deg(geometry.direction(geometry.solve(zenith)), zenith) == pytest.approx(0.1)


def test_directions_either_side_of_north_are_close():
    assert apart_deg(from_az_el(359.0, 0.0), from_az_el(1.0, 0.0)) == pytest.approx(2)
