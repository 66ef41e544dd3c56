import pytest

from stationd.devices import DeviceSetup, HasBlindSpots
from stationd.devices.setup import build_driver
from stationd.runtime.clock import SystemClock
from stationd_sim.environment.aircraft import Flarm, Flight
from tests.aircraft.sky import Sky, now_s, virtual
from tests.support import GRAZ


@pytest.mark.parametrize(
    ("unit", "options", "ceiling_m", "range_m"),
    [
        ("power", {}, 2000, 65_535),
        ("power", {"widen_ranges": False}, 500, 3000),
        ("classic", {}, 500, 25_500),
        ("deaf", {}, 500, 3000),
    ],
)
@virtual
async def test_i1_ranges_are_widened_and_the_ceiling_is_stated(unit, options, ceiling_m, range_m):
    flarm = Flarm(now_s, GRAZ)
    flarm.flights = [Flight("DD8F12", 0, 0, 600, 2, 90, has_adsb=False)]
    flarm.ranges_m["RANGE"] = 3000
    if unit == "classic":
        flarm.widest_m = {"RANGE": 25_500}
    if unit == "deaf":
        flarm.receive = lambda _: None
    sky = Sky("flarm", flarm, **options)
    found = await sky.play(14, lambda: flarm.each_second(sky.clock.now()))
    assert (flarm.ranges_m["VRANGE"], flarm.ranges_m["RANGE"]) == (ceiling_m, range_m)
    assert found[-1] == ("aircraft DD8F12 is near the beam" if ceiling_m > 600 else "")
    spots = " ".join(sky.driver.blind_spots)
    assert f"over {ceiling_m} m above" in spots
    assert ("has not told" in spots) == (unit != "power")
    assert (f"over {range_m} m away" in spots) == (unit != "deaf" and range_m < 65_535)


@pytest.mark.parametrize(
    ("model", "words"),
    [("flarm", "over 500 m above"), ("sbs1", "types 20 to 22"), ("aircraft-json", "dead radio")],
)
def test_blind_spots_are_known_before_the_port_is_opened(model, words):
    driver = build_driver("aircraft", model, DeviceSetup("it", SystemClock(), "nowhere"))
    assert isinstance(driver, HasBlindSpots)
    assert words in " ".join(driver.blind_spots)
