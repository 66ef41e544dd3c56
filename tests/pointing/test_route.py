import json
import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stationd.earth.instant import Instant
from stationd.earth.site import Site
from stationd.formats.mount_model import Terms
from stationd.orbits.catalog import Catalog
from stationd.pointing.axis import Axis
from stationd.pointing.directions import apart_deg, from_az_el, to_az_el, unit
from stationd.pointing.geometry import Geometry
from stationd.pointing.mask import HorizonMask
from stationd.pointing.mount import Mount
from stationd.pointing.route import Sky, plan_route, sample_times_s
from stationd.pointing.slew import is_direct, plan_slew, sky_slew_s, slew_s
from tests.support import shared, write

ROOF = HorizonMask(((20, 5), (180, 5), (340, 25)))


def alt_az(az=(-270, 270), el=(0, 90), rates=(6, 3), pushes=(3, 3), terms=None, **more):
    axes = Axis(*az, rates[0], pushes[0]), Axis(*el, rates[1], pushes[1])
    return Mount(Geometry(terms=terms or Terms()), axes, **more)


def of_kind(kind, **more):
    travels = {
        "alt-az": [(-270, 270), (0, 180)],
        "equatorial": [(-185, 185), (-60, 240)],
        "x-y": [(-90, 90), (-90, 90)],
        "four-axis": [(-100, 100), (-40, 40), (-200, 200), (-5, 90)],
    }[kind]
    return Mount(Geometry(kind, 47), tuple(Axis(*each, 4, 2) for each in travels), **more)


def overhead(mount, peak_deg, heading_deg=30.0, sun=None):
    """A circular orbit 500 km up, from horizon to horizon less 8 degrees."""
    times_s, radius = sample_times_s(-230, 230, mount), 6871 / 6371
    tilt = math.acos(math.cos(math.radians(peak_deg)) / radius) - math.radians(peak_deg)
    on, heading = times_s * 1.108e-3, math.radians(heading_deg)
    ahead, right = radius * np.sin(on), radius * np.cos(on) * math.sin(tilt)
    east = ahead * math.sin(heading) + right * math.cos(heading)
    north = ahead * math.cos(heading) - right * math.sin(heading)
    up = radius * np.cos(on) * math.cos(tilt) - 1
    return Sky(times_s, unit(east, north, up), sun and tuple(each + 0 * up for each in sun))


def field_case(tmp_path, name, index, mount, spare_s=0):
    (case,) = (c for c in json.loads(shared("cases/passes.json").read_text()) if c["name"] == name)
    rise, set_ = (Instant.parse(case["passes"][index][key]) for key in ("rise", "set"))
    times_s = sample_times_s(-spare_s, set_.since(rise) + spare_s, mount)
    xyz_m = Catalog([write(tmp_path / "a.tle", case["tle"])]).find(None).positions_m(rise, times_s)
    return Sky(times_s, unit(*Site(*case["site"]).to_enu(xyz_m).T))


def planned(mount, sky, on_target_deg=0.01, here_deg=None):
    """A route, with all that must be true of any."""
    here_deg = here_deg or mount.held([0] * len(mount.axes))
    route = plan_route(mount, sky, on_target_deg, here_deg)
    step_s = route.times_s[1] - route.times_s[0]
    for axis, angles_deg in zip(mount.axes, route.axes_deg, strict=False):
        assert axis.low_deg <= angles_deg.min() <= angles_deg.max() <= axis.high_deg
        if not mount.minds(sky.sun):
            assert np.abs(np.diff(angles_deg)).max() <= axis.max_rate_deg_s * step_s
            assert np.abs(np.diff(angles_deg, 2)).max() <= axis.acceleration_deg_s2 * step_s**2
    assert mount.held((0, 0, *route.cradle_deg))[2:] == route.cradle_deg
    axes_deg = np.transpose([route.at(each).axes_deg for each in sky.times_s[::7].tolist()])
    off = apart_deg(mount.geometry.direction([*axes_deg]), np.array(sky.target)[:, ::7])
    for time_s in sky.times_s[::7][off > on_target_deg * 1.001]:
        assert any(gap.start_s <= time_s <= gap.end_s for gap in route.gaps)
    return route


@pytest.mark.parametrize(
    ("az", "el", "first_deg", "last_deg"),
    [
        ((0, 450), (0, 90), (249.1, 0), (420.0, 0)),
        ((-180, 180), (0, 90), (-110.9, 0), (60.0, 0)),
        ((0, 360), (0, 180), (69.1, 180), (240.0, 180)),
    ],
)
def test_the_wrap_is_chosen_before_a_pass_through_north(tmp_path, az, el, first_deg, last_deg):
    mount = alt_az(az, el)
    route = planned(mount, sky := field_case(tmp_path, "through-north-and-midnight", 1, mount))
    assert route.gaps == []
    assert route.at(0).axes_deg == pytest.approx(first_deg, abs=0.06)
    assert route.at(sky.times_s[-1]).axes_deg == pytest.approx(last_deg, abs=0.06)


def test_where_nothing_fits_the_gap_is_known_beforehand(tmp_path):
    mount = alt_az((0, 360))
    sky = field_case(tmp_path, "through-north-and-midnight", 1, mount)
    (gap,) = planned(mount, sky).gaps
    north_s = sky.times_s[np.diff(to_az_el(sky.target)[0]).argmin()]
    assert (gap.cause, gap.start_s < north_s < gap.end_s) == ("travel", True)
    assert 360 / 6 * 0.8 < gap.end_s - gap.start_s < 360 / 6 * 1.2


def test_a_pass_that_ends_just_past_a_stop_waits_there(tmp_path):
    mount = alt_az((0, 450))
    sky = field_case(tmp_path, "through-north-and-midnight", 3, mount)
    route = planned(mount, sky)
    (gap,) = route.gaps
    assert (gap.cause, gap.end_s, route.axes_deg[0].max()) == ("travel", sky.times_s[-1], 450)
    assert gap.worst_deg == pytest.approx(0.6, abs=0.06)


def test_a_keyhole_is_crossed_by_turning_early(tmp_path):
    mount = alt_az()
    sky = field_case(tmp_path, "seconds-above-75-degrees", 0, mount, spare_s=100)
    (gap,) = planned(mount, sky, 1).gaps
    assert (gap.cause, (gap.start_s + gap.end_s) / 2) == ("rate", pytest.approx(12.8, abs=0.3))
    # Against a mount that chases the azimuth at its full rate.
    az_deg, el_deg = to_az_el(sky.target)
    chased, step_deg = [az_deg[0]], 6 * (sky.times_s[1] - sky.times_s[0])
    for wanted in np.unwrap(az_deg, period=360)[1:]:
        chased.append(min(max(wanted, chased[-1] - step_deg), chased[-1] + step_deg))
    assert gap.worst_deg < 0.6 * apart_deg(from_az_el(np.array(chased), el_deg), sky.target).max()


@pytest.mark.parametrize(("peak_deg", "flips"), [(89.9, True), (90, True), (88, True), (70, False)])
def test_a_mount_flips_when_that_loses_less(peak_deg, flips):
    turning, flipping = (alt_az(el=(0, top)) for top in (90, 180))
    early, best = (planned(each, overhead(each, peak_deg)) for each in (turning, flipping))
    assert (early.flips, best.flips) == (False, flips)
    assert best.lost_s < early.lost_s / 2 if flips else best.lost_s == early.lost_s == 0


def test_a_wide_beam_turns_early_when_that_loses_less():
    mount = alt_az(el=(0, 180))
    route = planned(mount, overhead(mount, 84), on_target_deg=2)
    assert (route.flips, route.lost_s) == (False, 0)


@pytest.mark.parametrize("kind", ["equatorial", "x-y", "four-axis"])
def test_other_mounts_have_no_keyhole_at_the_zenith(kind):
    mount = of_kind(kind)
    assert planned(mount, overhead(mount, 89.9, 70)).gaps == []


def test_a_four_axis_mount_tracks_by_one_axis():
    mount = of_kind("four-axis")
    along_deg, across_deg = np.ptp(planned(mount, overhead(mount, 50)).axes_deg, axis=1)
    assert (along_deg > 140, across_deg < 1) == (True, True)


def test_an_equatorial_mount_has_its_keyhole_at_the_pole():
    mount = of_kind("equatorial")
    assert planned(mount, overhead(mount, 47.1, 270)).flips


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.sampled_from([(0, 360), (-180, 180), (0, 450), (-270, 270), (90, 200)]),
    st.sampled_from([(0, 90), (0, 180), (15, 85)]),
    st.tuples(st.floats(0.5, 30), st.floats(0.5, 6)),
    st.tuples(st.floats(0.1, 10), st.floats(0.1, 10)),
    st.floats(15, 90) | st.floats(89, 90),
    st.floats(0, 360),
)
def test_no_route_exceeds_a_limit(az, el, rates, pushes, peak_deg, heading_deg):
    mount = alt_az(az, el, rates, pushes, Terms(collimation=200, tilt_east=-100, az_zero=4000))
    planned(mount, overhead(mount, peak_deg, heading_deg))


def test_a_route_stays_out_of_the_sun_and_above_the_limit():
    mount = alt_az(limit=ROOF, sun_avoidance_deg=10)
    sky = overhead(mount, 60, 330)
    sun = tuple(float(each[1900]) for each in sky.target)
    route = planned(mount, overhead(mount, 60, 330, sun))
    assert [gap.cause for gap in route.gaps] == ["sun", "limit"]
    axes_deg = np.transpose([route.at(each).axes_deg for each in np.arange(-300, 300, 0.03)])
    assert mount.clearance_deg([*axes_deg], sun).min() > 0


@pytest.mark.parametrize(("az_deg", "limit_deg"), [(0, 15), (90, 5), (340, 25), (260, 15)])
def test_the_hardware_limit_closes_through_north(az_deg, limit_deg):
    found = alt_az(limit=ROOF).clearance_deg((az_deg, 30), None)
    assert found == pytest.approx(30 - limit_deg)


def least_clearance_deg(mount, start_deg, waypoints, sun):
    """Wherever the axes' speeds may take the beam."""
    shares = np.random.default_rng(0).choice(np.linspace(0, 1, 301), (len(start_deg), 3000))
    return min(
        mount.clearance_deg([*(np.c_[list(a)] + np.subtract(b, a)[:, None] * shares)], sun).min()
        for a, b in pairwise([start_deg, *waypoints])
    )


def test_a_slew_climbs_over_a_roof():
    mount, start_deg, goal_deg = alt_az(limit=ROOF), (90, 10), (-150, 10)
    assert not is_direct(mount, start_deg, goal_deg, None)
    waypoints = plan_slew(mount, start_deg, goal_deg, None)
    assert (waypoints[-1], len(waypoints)) == (goal_deg, 3)
    assert 25 < max(each[1] for each in waypoints) < 28
    assert least_clearance_deg(mount, start_deg, waypoints, None) > 0
    assert plan_slew(mount, start_deg, (-20, 20), None) is None


def test_a_slew_misses_a_thin_mast():
    mount = alt_az(limit=HorizonMask(((100.3, 0), (100.35, 60), (100.4, 0))))
    assert max(each[1] for each in plan_slew(mount, (0, 10), (200, 10), None)) > 60


def test_the_time_of_a_slew():
    mount, sun = alt_az(sun_avoidance_deg=20), from_az_el(60.0, 30.0)
    assert slew_s(mount, (0, 30), (120, 33)) == pytest.approx(120 / 6 + 6 / 3)
    assert sky_slew_s(mount, from_az_el(330.0, 30.0), from_az_el(30.0, 33.0)) == pytest.approx(12)
    assert slew_s(mount, (0, 30), (0, 30.75)) == pytest.approx(1)
    assert 22 + 2 * 20 / 3 < slew_s(mount, (0, 30), (120, 30), sun) < 42
    assert slew_s(mount, (0, 30), (60, 40), sun) == math.inf
    assert slew_s(mount, (0, 0), (120, 0), from_az_el(60.0, -10.0)) == 22, "it has set"


def test_a_mount_that_the_sun_has_reached_backs_away_from_it():
    mount, sun = alt_az(sun_avoidance_deg=20), from_az_el(180.0, 40.0)
    waypoints = plan_slew(mount, (170, 45), (250, 20), sun)
    at_first_deg = mount.clearance_deg((170, 45), sun)
    assert least_clearance_deg(mount, (170, 45), waypoints[:1], sun) > at_first_deg - 0.1
    assert least_clearance_deg(mount, waypoints[0], waypoints[1:], sun) > 0


@pytest.mark.parametrize("kind", ["alt-az", "equatorial", "x-y", "four-axis"])
def test_any_slew_keeps_clear(kind):
    mount, random = of_kind(kind, limit=ROOF, sun_avoidance_deg=15), np.random.default_rng(5)
    low, high = np.array([(axis.low_deg, axis.high_deg) for axis in mount.axes]).T
    made = detours = 0
    while made < 15:
        sun = from_az_el(random.uniform(90, 270), random.uniform(5, 65))
        ends = [tuple(random.uniform(low, high).tolist()) for _ in range(2)]
        if min(mount.clearance_deg(each, sun) for each in ends) > 0:
            waypoints = plan_slew(mount, *ends, sun)
            assert waypoints[-1] == ends[1]
            assert all(mount.held(each) == each for each in waypoints)
            assert least_clearance_deg(mount, ends[0], waypoints, sun) > 0
            made, detours = made + 1, detours + (len(waypoints) > 1)
    assert detours >= 3
