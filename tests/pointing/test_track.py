import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

from stationd.earth.instant import Instant
from stationd.earth.site import Site, az_el_deg, separation_deg
from stationd.orbits.catalog import Catalog
from stationd.pointing import track as columns
from stationd.pointing.looks import range_rate_m_s
from stationd.pointing.passes import find_passes
from tests.support import DEMO_TLE, GRAZ, demo_forecast, demo_track, shared

OVERHEAD = "2014-08-27T05:00:00Z"  # FO-29 then culminates at 89.9°


def assert_true_to_the_direct_computation(track, orbit, site):
    times_s = np.linspace(track.edges_s[0], track.edges_s[-1], 20_000)
    truth = columns.direct(orbit, site, track.base, times_s)
    errors = np.abs(track.values(times_s, slice(None)) - truth)
    assert errors[:, columns.FLIGHT_S].max() < 0.8e-12
    assert np.degrees(errors[:, :9].max(axis=1) / truth[:, columns.RANGE_M]).max() * 3600 < 0.01
    rates = range_rate_m_s(orbit, site, track.base, times_s)
    for index in range(0, len(times_s), 97):
        look = track.look(times_s[index])
        assert separation_deg(*look[:2], *az_el_deg(truth[index, columns.TRANSMIT])) * 3600 < 0.01
        assert look.flight_s == pytest.approx(truth[index, columns.FLIGHT_S], abs=0.8e-12)
        assert look.range_rate_m_s == pytest.approx(rates[index], abs=0.002)


@pytest.mark.parametrize("name", ["FO-29", "LAGEOS 1"])
def test_a_track_from_elements(name):
    assert_true_to_the_direct_computation(demo_track(name, OVERHEAD), demo_forecast(name), GRAZ)


@pytest.mark.parametrize("name", ["jason3_cpf_180613_16401.cne", "galileo212_cpf_180613_6641.esa"])
def test_a_track_from_a_real_table_with_its_kinks(name):
    orbit, site = Catalog([shared(f"data/cpf/{name}")]).find(None).orbits[0], Site(-29, 115, 241)
    found = find_passes(orbit, site, orbit.start.plus(9000), orbit.end, 10)[0]
    track = columns.build_track(orbit, site, found.rise, found.set)
    assert_true_to_the_direct_computation(track, orbit, site)


def test_the_beam_leads_by_twice_the_cross_speed_over_c():
    track = demo_track()
    look, (enu_m,) = track.look(380), track.values(np.array([380.0]), columns.GEOMETRIC)
    (velocity,) = track.rates(np.array([380.0]), columns.GEOMETRIC)
    # Both ends move in space, so the Earth's turning counts as well.
    velocity = velocity + np.cross(GRAZ.axes @ [0, 0, 7.292115e-5], enu_m)
    across_m_s = np.linalg.norm(np.cross(velocity, enu_m)) / look.range_m
    ahead_deg = np.hypot(look.ahead_az_deg * np.cos(np.radians(look.el_deg)), look.ahead_el_deg)
    assert np.radians(ahead_deg) == pytest.approx(2 * across_m_s / 299_792_458, rel=1e-3)
    assert look.ahead_az_deg * look.az_rate_deg_s > 0


def test_rates_are_the_change_of_the_angles():
    track = demo_track()
    before, look, after = (track.look(300 + step) for step in (-0.01, 0, 0.01))
    assert look.az_rate_deg_s == pytest.approx((after.az_deg - before.az_deg) / 0.02, rel=1e-5)
    assert look.el_rate_deg_s == pytest.approx((after.el_deg - before.el_deg) / 0.02, rel=1e-5)


def test_passes_agree_with_skyfield():
    lines, scale = DEMO_TLE.read_text().splitlines()[2:4], load.timescale()
    place = wgs84.latlon(GRAZ.lat_deg, GRAZ.lon_deg, GRAZ.height_m)
    window = scale.utc(2014, 8, 26), scale.utc(2014, 8, 29)
    times, kinds = EarthSatellite(*lines).find_events(place, *window, 10)
    ours = find_passes(
        demo_forecast(), GRAZ, *(Instant.parse(each.utc_iso()) for each in window), 10
    )
    edges = [edge for each in ours for edge in (each.rise, each.set)]
    for got, want in zip(edges, times[kinds != 1], strict=True):
        assert abs(got.since(Instant.parse(want.utc_iso(places=3)))) < 1


def test_a_target_that_never_rises_has_no_passes():
    start = Instant.parse("2014-08-26")
    assert (
        find_passes(demo_forecast("starlette"), Site(89, 0, 0), start, start.plus(86_400), 5) == []
    )
