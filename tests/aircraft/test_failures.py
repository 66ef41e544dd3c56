"""Each way in which a feed can fail, injected, and judged by whether the laser may fire."""

import pytest

from stationd.devices import Status
from tests.aircraft.sky import FAR, Sky, feet, line, now_s, place, sentence, virtual

every_feed = pytest.mark.parametrize("model", ["sbs1", "aircraft-json", "flarm"])
adsb_feeds = pytest.mark.parametrize("model", ["sbs1", "aircraft-json"])
NEAR = "aircraft ABC123 is near the beam"
LAT, LON = place()
CROWD = [FAR | {"address": f"AAAAA{n}"} for n in range(3)]


@every_feed
@virtual
async def test_a_silent_feed_stops_the_laser_within_six_seconds(model):
    sky = await Sky(model).settled()
    assert set((await sky.play(30, lambda: None))[5:]) == {"feed is silent"}


@every_feed
@virtual
async def test_s20_a_late_feed_stops_the_laser_and_says_what_to_do(model):
    sky = await Sky(model).settled()
    assert all((await sky.play(30, lambda: sky.show(FAR, off_s=-20)))[2:])
    assert sky.driver.health.status is Status.FAULT
    assert "clock" in sky.driver.health.detail
    assert (await sky.play(9, lambda: sky.show(FAR)))[-1] == ""


@every_feed
@virtual
async def test_s20_a_slightly_late_position_is_aged_by_its_stamp(model):
    sky = Sky(model)
    assert (await sky.play(16, lambda: sky.show(FAR, off_s=-3)))[-1] == ""
    assert sky.clock.now().since(sky.driver.aircraft()[0].time) == pytest.approx(3.9, abs=0.15)


@every_feed
@virtual
async def test_s20_a_frozen_feed_never_passes_for_one_in_another_time_zone(model):
    sky = await Sky(model).settled()
    frozen_s = now_s()
    assert all((await sky.play(930, lambda: sky.show(FAR, off_s=frozen_s - now_s())))[6:])


@virtual
async def test_s20_a_growing_delay_never_passes_for_another_time_zone():
    sky = await Sky("sbs1").settled()
    delays_s = iter(range(10, 1000, 10))
    assert all((await sky.play(99, lambda: sky.show(FAR, off_s=-next(delays_s))))[2:])


@virtual
async def test_s20_one_repeated_position_grows_while_the_rest_of_the_feed_is_timely():
    sky = await Sky("sbs1").settled()
    lat, lon = place(east_m=6000)
    old = line(4, knots=400) + line(3, feet=feet(3000), lat=lat, lon=lon)
    found = await sky.play(25, lambda: (sky.send(old), sky.show(FAR)))
    assert (found[0], found[-1]) == ("", NEAR)


@pytest.mark.parametrize("zone_h", [-12, -3.5, 0, 1, 5.75, 12.75, 14])
@virtual
async def test_s20_stamps_in_local_time_and_through_changes_of_summer_time(zone_h):
    sky = Sky("sbs1")
    await sky.play(8, lambda: sky.show(FAR, off_s=zone_h * 3600))
    for hours in (zone_h - 1, zone_h, zone_h - 0.5):
        assert not any(await sky.play(8, lambda h=hours: sky.show(FAR, off_s=h * 3600)))
    assert all((await sky.play(8, lambda: sky.show(FAR, off_s=zone_h * 3600 - 20)))[2:])


@pytest.mark.parametrize(
    ("off_s", "options"), [(30, {}), (-86_400 * 400 - 77, {}), (-200, {"use_stamps": False})]
)
@virtual
async def test_s20_a_clock_that_is_plainly_wrong_works_on_with_a_warning(off_s, options):
    assert "late feed" not in str(Sky("sbs1").driver.blind_spots)
    sky = Sky("sbs1", **options)
    assert (await sky.play(9, lambda: sky.show(FAR, off_s=off_s)))[-1] == ""
    assert "late feed would not be noticed" in str(sky.driver.blind_spots)
    assert await sky.play(1, lambda: sky.show({}, off_s=off_s)) == [NEAR]


@pytest.mark.parametrize("stamp", [",", "0000/00/00,00:00:00.000"])
@virtual
async def test_s20_a_feed_without_stamps_works_on(stamp):
    sky = Sky("sbs1")
    found = await sky.play(9, lambda: sky.send(line(3, stamp=stamp, feet=9000, lat=LAT, lon=LON)))
    assert found[-1] == NEAR


@pytest.mark.parametrize(("model", "off_s"), [("sbs1", 200), ("sbs1", -200), ("aircraft-json", 9)])
@virtual
async def test_s20_a_clock_that_may_hide_a_delay_stops_the_laser(model, off_s):
    sky = Sky(model)
    assert all(await sky.play(20, lambda: sky.show(FAR, off_s=off_s)))
    assert "NTP" in sky.driver.health.detail


@virtual
async def test_s20_a_heartbeat_does_not_clear_a_late_feed():
    sky = Sky("sbs1")
    await sky.play(3, lambda: sky.show(FAR, off_s=-20))
    assert all(await sky.play(30, sky.show))


@pytest.mark.parametrize("form", ["sbs1", "aged", "lastPosition", "left out"])
@virtual
async def test_s21_an_aircraft_is_kept_while_it_is_heard(form):
    def no_position():
        position = {"lat": LAT, "lon": LON, "seen_pos": now_s() - placed_s}
        more = {"aged": position, "lastPosition": {form: position}}.get(form, {})
        if form == "sbs1":
            sky.send(line(8))
        else:
            sky.write([{"hex": "abc123", "seen": 0.2} | more])

    sky = await Sky("sbs1" if form == "sbs1" else "aircraft-json").settled()
    await sky.play(2, lambda: sky.show({"knots": 0, "up_m": 600}))
    placed_s = now_s() - 0.9
    assert set(await sky.play(200, no_position)) == {NEAR}
    assert (await sky.play(62, lambda: sky.show(FAR)))[-1] == ""


@virtual
async def test_s21_slowing_down_does_not_shrink_the_way_flown_since_the_last_position():
    sky = await Sky("sbs1").settled()
    await sky.play(1, lambda: sky.show({"knots": 200, "east_m": 4000}))
    assert (await sky.play(35, lambda: sky.send(line(4, knots=0))))[-1] == NEAR


@virtual
async def test_s22_multilaterated_positions_are_read():
    sky = await Sky("sbs1").settled()
    found = await sky.play(1, lambda: sky.send(line(3, head="MLAT", feet=9000, lat=LAT, lon=LON)))
    assert found == [NEAR]


@every_feed
@pytest.mark.parametrize(
    ("other", "beam"),
    [({"east_m": 40_000}, (90, 4)), ({"east_m": 1900}, (90, 58)), ({"up_m": 9000}, (0, 90))],
)
@pytest.mark.parametrize("order", [1, -1])
@virtual
async def test_s23_two_aircraft_that_share_an_address_are_both_avoided(model, other, beam, order):
    sky = await Sky(model).settled()
    planes = [{"knots": 20}, other | {"knots": 20}][::order]
    assert set((await sky.play(15, lambda: sky.show(*planes)))[1:]) == {NEAR}
    assert set(await sky.play(15, lambda: sky.show(*planes), beam)) == {NEAR}
    assert [each.address for each in sky.driver.aircraft()].count("ABC123") == 2
    assert sky.reasons((270, 30)) == ""


@virtual
async def test_s23_aircraft_that_share_an_address_get_the_higher_speed():
    sky = await Sky("sbs1").settled()
    await sky.play(4, lambda: sky.show({"knots": 400, "east_m": 40_000}, {"knots": 0}))
    speeds_m_s = [each.speed_m_s for each in sky.driver.aircraft() if each.address == "ABC123"]
    assert speeds_m_s == pytest.approx([205.8] * 2, abs=0.1)


@every_feed
@pytest.mark.parametrize("unplugged", [False, True])
@virtual
async def test_s24_a_feed_settles_after_an_outage(model, unplugged):
    sky = await Sky(model).settled()
    if unplugged:
        sky.wire.hang_up()
    await sky.play(8, lambda: None)
    found = await sky.play(14, sky.show)
    assert all(found[:9])
    assert (found[5], found[-1]) == ("feed is settling", "")


@every_feed
@virtual
async def test_an_intermittent_feed_never_permits_the_laser(model):
    sky = Sky(model)
    for _ in range(4):
        assert all(await sky.play(1, lambda: sky.show(FAR)) + await sky.play(8, lambda: None))


@pytest.mark.parametrize(
    "odd", [{"track": -12}, {"knots": "fast"}, {"climb": 10**7}, {"feet": 999_999}]
)
@virtual
async def test_s25_one_odd_field_costs_only_itself(odd):
    sky = await Sky("sbs1").settled()
    good = {"feet": 10_000, "knots": 100, "track": 90, "climb": 0}
    assert await sky.play(1, lambda: sky.send(line(3, lat=LAT, lon=LON, **good | odd))) == [NEAR]
    plane = sky.driver.aircraft()[-1]
    values = plane.altitude_m, plane.speed_m_s, plane.track_deg, plane.climb_m_s
    assert [key for key, value in zip(good, values, strict=True) if value is None] == list(odd)


@virtual
async def test_s25_in_the_other_feeds():
    sky = await Sky("aircraft-json").settled()
    assert await sky.play(1, lambda: sky.show({"track": -12, "gs": None, "flight": 7})) == [NEAR]
    sky = await Sky("flarm").settled()
    odd = sentence("PFLAA,0,0,0,400,2,ABC123,-12,,x,9999,1")
    assert await sky.play(1, lambda: sky.send(odd)) == [NEAR]


@adsb_feeds
@pytest.mark.parametrize(
    ("up_m", "knots", "blocks"),
    [(None, None, False), (None, 15, False), (0, None, False), (7000, 15, True), (None, 300, True)],
)
@virtual
async def test_s27_an_aircraft_on_the_ground_leaves_the_sky_open(model, up_m, knots, blocks):
    def report():
        lat, lon = place(east_m=9000)
        altitude = None if up_m is None else feet(up_m)
        if model == "aircraft-json":
            sky.show({"east_m": 9000, "alt_baro": "ground", "alt_geom": altitude, "gs": knots})
            return
        sky.send(line(5, feet=altitude or "", ground=-1))
        if round(now_s()) % 10 == 9:  # a parked aircraft seldom gives its position
            sky.send(line(2, lat=lat, lon=lon, knots=knots or "", ground=-1))

    sky = await Sky(model).settled()
    for el_deg in (20, 38, 60):
        found = await sky.play(20, report, (90, el_deg))
        if el_deg == 38 or not blocks:
            assert set(found) == {NEAR if blocks else ""}
    assert blocks or sky.reasons((90, 1)) == NEAR  # as at a ground target


@virtual
async def test_s27_taking_off_ends_the_ground_flag():
    sky = await Sky("sbs1").settled()
    lat, lon = place(east_m=9000)
    assert await sky.play(1, lambda: sky.send(line(2, lat=lat, lon=lon)), (90, 40)) == [""]
    assert await sky.play(1, lambda: sky.send(line(3, lat=lat, lon=lon)), (90, 40)) == [NEAR]


@adsb_feeds
@virtual
async def test_a_radio_that_dies_under_a_busy_sky_stops_the_laser(model):
    sky = await Sky(model).settled()
    await sky.play(3, lambda: sky.show(*CROWD))
    assert all((await sky.play(200, sky.show))[11:])
    assert "radio" in sky.driver.health.detail
    assert (await sky.play(9, lambda: sky.show(FAR)))[-1] == ""


@pytest.mark.parametrize(
    ("model", "options", "deaf_s"), [("sbs1", {"deaf_s": 30}, 30), ("aircraft-json", {}, 300)]
)
@virtual
async def test_a_radio_that_hears_nothing_for_too_long_stops_the_laser(model, options, deaf_s):
    sky = await Sky(model, **options).settled()
    found = await sky.play(deaf_s + 5, sky.show)
    assert not any(found[: deaf_s - 2])
    assert all(found[deaf_s + 1 :])
    assert "options.deaf_s" in sky.driver.health.detail


@adsb_feeds
@virtual
async def test_positions_with_the_wrong_sign_stop_the_laser(model):
    sky = Sky(model)
    mirrored = [each | {"east_m": -2_350_000} for each in CROWD]
    assert all(await sky.play(20, lambda: sky.show(*mirrored)))
    assert "station.lon_deg" in sky.driver.health.detail


@virtual
async def test_two_altitudes_that_disagree_mean_any_height():
    sky = await Sky("aircraft-json").settled()
    plane = {"east_m": 9000, "up_m": 9000, "alt_geom": feet(500)}
    assert await sky.play(1, lambda: sky.show(plane), (90, 45)) == [NEAR]
    assert sky.reasons((90, 25)) == NEAR


@virtual
async def test_a_half_written_file_is_passed_over_but_not_for_long():
    def halve():
        sky.show(FAR)
        sky.wire.document = sky.wire.document[:40]

    sky = await Sky("aircraft-json").settled()
    assert not any(await sky.play(2, halve) + await sky.play(2, lambda: sky.show(FAR)))
    assert all((await sky.play(9, halve))[5:])
    assert "not whole JSON" in sky.driver.health.detail


@virtual
async def test_a_fatal_error_of_the_flarm_stops_the_laser():
    sky = await Sky("flarm").settled()
    sky.send(sentence("PFLAE,A,3,41"))
    assert all(await sky.play(15, lambda: sky.show(FAR)))
    assert "fatal error 41" in sky.driver.health.detail
