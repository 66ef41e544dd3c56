"""Instruments that go on answering while they fail. `Bench.run` fails on any false reading."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from stationd.devices import DeviceSetup, Input, Status
from stationd.runtime.clock import SetClock
from stationd_drivers.environment import gnss, weather
from stationd_sim.environment import gnss as talkers
from stationd_sim.environment import weather as sensors
from stationd_sim.laser.quanta_ray import WARM_UP_S
from stationd_sim.wire import memory_wire
from tests.drivers.bench import BENCHES, START, now, now_s, on_bench
from tests.support import GRAZ, run_virtual, shared

COUNTERS = [("return_timer", "sr620"), ("counter", "sr620"), ("counter", "53230a")]
CLOCKS = {"nmea": (gnss.NmeaClock, talkers.Talker), "ubx": (gnss.UbxClock, talkers.Ublox)}
every_clock = pytest.mark.parametrize("model", CLOCKS)
HOUR_S = 3600


def says(driver, text):
    return driver.health.status is Status.FAULT and text in driver.health.detail


def is_ok(driver):
    return driver.health.status is Status.OK


async def unjudged(bench, seconds):
    """Runs the bench, and gives the verdicts on its readings."""
    verdicts = []
    for _ in range(round(seconds * 10)):
        verdicts += bench.work()
        await asyncio.sleep(0.1)
    return verdicts


@asynccontextmanager
async def driving(kind, sim, host_error_s=0.0):
    """With no world around it, so that hours are cheap."""

    async def tick():
        while isinstance(sim, talkers.Talker):
            await asyncio.sleep(now().plus(0.6).rounded().since(now()))
            sim.each_second(now().rounded())

    clock = SetClock(START.plus(host_error_s), now_s, 0)
    driver = kind(DeviceSetup("it", clock, "COM", None, {}, memory_wire(sim)))
    tasks = [asyncio.create_task(each) for each in (driver.run(), tick())]
    yield driver
    assert not tasks[0].done()
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)


@pytest.mark.parametrize(("section", "model"), COUNTERS)
def test_i6_a_lost_reference_is_a_fault_for_as_long_as_it_lasts(section, model):
    async def main():
        async with on_bench(section, model) as bench:
            assert await bench.run(6)
            bench.sim.has_reference = False
            late = await bench.run(2.5)
            assert late <= (10 if section == "return_timer" else 0)
            for _ in range(20):
                assert says(bench.driver, "no reference")
                assert await bench.run(0.5) == 0
            bench.sim.has_reference = True
            assert await bench.run(8)
            assert is_ok(bench.driver)

    run_virtual(main)


@pytest.mark.parametrize(("section", "model"), COUNTERS)
def test_i6_a_brief_loss_that_only_a_latched_bit_shows_is_reported(section, model):
    async def main():
        async with on_bench(section, model) as bench:
            await bench.run(4.5)
            bench.sim.has_reference = False
            await bench.run(0.2)
            bench.sim.has_reference = True
            await bench.until(lambda: says(bench.driver, "no reference"), 3)
            await bench.until(lambda: is_ok(bench.driver), 3)

    run_virtual(main)


@pytest.mark.parametrize(
    ("section", "model", "values", "commands"),
    [
        ("return_timer", "sr620", {"rel": 1e-6}, b"DREL 1\n"),
        ("counter", "sr620", {"rel": 100.0}, b"DREL 1\n"),
        ("counter", "53230a", {"math_offset_hz": 100.0}, b""),
        ("counter", "53230a", {"trigger_delay_s": 0.4}, b""),
        ("shot_timer", "npet", {}, b"a1\nh9999\n"),
    ],
)
def test_left_over_settings_do_not_reach_the_readings(section, model, values, commands):
    async def main():
        bench = BENCHES[section, model](section, model)
        vars(bench.sim).update(values)
        bench.sim.receive(commands)
        async with bench.running():
            assert await bench.run(8) >= 2

    run_virtual(main)


@pytest.mark.parametrize(("section", "model"), COUNTERS)
def test_a_counter_that_repeats_one_result(section, model):
    async def main():
        async with on_bench(section, model) as bench:
            for _ in range(30):
                await bench.run(1)
                assert is_ok(bench.driver)
            bench.sim.frozen = True
            patience_s = 2 if section == "return_timer" else 21
            await bench.until(lambda: says(bench.driver, "repeats one result"), patience_s)
            await bench.run(0.1)
            assert await bench.run(6) == 0
            assert says(bench.driver, "repeats one result")
            bench.sim.frozen = False
            assert await bench.run(6)
            assert is_ok(bench.driver)

    run_virtual(main)


def test_a_frozen_interval_timer_is_tried_again_though_its_fault_stopped_the_laser():
    async def main():
        async with on_bench("return_timer", "sr620") as bench:
            await bench.run(2)
            bench.sim.frozen = True
            await bench.until(lambda: says(bench.driver, "repeats one result"), 2)
            bench.driver.measure(False)
            await asyncio.sleep(9)
            assert says(bench.driver, "repeats one result")
            await asyncio.sleep(4)
            assert is_ok(bench.driver)

    run_virtual(main)


@pytest.mark.parametrize(
    ("section", "model"), [("shot_timer", "npet"), ("shot_timer", "ticc"), ("timer", "stream")]
)
def test_a_timer_that_repeats_one_epoch(section, model):
    async def main():
        async with on_bench(section, model) as bench:
            assert await bench.run(4)
            bench.sim.stopped_ps = round(now_s() * 10) * 10**11
            await unjudged(bench, 1)
            assert says(bench.driver, "repeats one epoch")
            await unjudged(bench, 1)
            assert await unjudged(bench, 5) == []
            assert says(bench.driver, "repeats one epoch")
            bench.sim.stopped_ps = None
            assert await bench.run(7)
            assert is_ok(bench.driver)

    run_virtual(main)


def test_a_ticc_that_loses_its_reference_or_is_set_to_few_decimals():
    async def main():
        async with on_bench("shot_timer", "ticc") as bench:
            await bench.run(2)
            assert bench.driver.blind_spots == []
            bench.sim.lose_reference()
            await bench.until(lambda: "lost its 10 MHz" in bench.driver.health.detail, 0.2)
            assert await bench.run(3) == 0
            bench.sim.send(b"\r\n12.345678 chA\r\n")
            await asyncio.sleep(0.1)
            assert [each.input for each in bench.driver.take()] == [Input.SIGNAL]
            assert "to 6 decimals" in bench.driver.blind_spots[0]

    run_virtual(main)


@every_clock
def test_i10_a_cold_receiver_short_of_leap_seconds_does_not_blame_the_host(model):
    async def main():
        kind, sim = CLOCKS[model][0], CLOCKS[model][1](now_s, GRAZ)
        async with driving(kind, sim) as driver:
            for _ in range(2):  # the second is a restart of the receiver alone
                sim.has_fix, sim.missing_leaps = False, 2
                await asyncio.sleep(3)
                sim.has_fix = True
                for _ in range(750):
                    await asyncio.sleep(1)
                    assert driver.host_error_s is None
                assert says(driver, "may not know the leap seconds")
                sim.missing_leaps = 0
                await asyncio.sleep(8)
                assert (is_ok(driver), abs(driver.host_error_s.value) < 0.2) == (True, True)

    run_virtual(main)


@pytest.mark.parametrize(("model", "wait_s"), [("nmea", 785), ("ubx", 5)])
def test_i10_a_host_that_is_wrong_by_whole_seconds_is_found_once_the_leaps_are_sure(model, wait_s):
    async def main():
        async with driving(CLOCKS[model][0], CLOCKS[model][1](now_s, GRAZ), -2) as driver:
            await asyncio.sleep(wait_s)
            assert driver.host_error_s.value == pytest.approx(-2, abs=0.2)
            assert driver.blind_spots == []

    run_virtual(main)


@every_clock
def test_i10_with_both_clocks_wrong_ubx_knows_and_nmea_warns(model):
    async def main():
        kind, sim = CLOCKS[model][0], CLOCKS[model][1](now_s, GRAZ)
        sim.missing_leaps = 2
        async with driving(kind, sim, 5.5) as driver:
            await asyncio.sleep(10)
            if model == "ubx":
                assert (says(driver, "leap seconds"), driver.host_error_s) == (True, None)
            else:
                assert "leap seconds" in driver.blind_spots[0]

    run_virtual(main)


@pytest.mark.parametrize("name", ["ublox_lea4t.ubx", "ublox_aek4t.ubx", "ublox_f9p.ubx"])
def test_real_receivers_confirm_their_leap_seconds(name):
    decoder = gnss.UbxTimes()
    decoder.feed(shared(f"data/devices/{name}").read_bytes())
    assert decoder.leaps_right is True


@every_clock
def test_a_receiver_that_repeats_one_time(model):
    async def main():
        async with on_bench("clock", model) as bench:
            assert await bench.run(5)
            bench.sim.stuck_at = now().plus(-0.5).rounded()
            await bench.until(lambda: says(bench.driver, "repeats one time"), 4)
            assert bench.driver.host_error_s is None
            bench.sim.stuck_at = None
            assert await bench.run(5)
            assert is_ok(bench.driver)

    run_virtual(main)


@every_clock
def test_a_receiver_whose_messages_fall_ever_further_behind(model):
    async def main():
        kind, sim = CLOCKS[model][0], CLOCKS[model][1](now_s, GRAZ)
        async with driving(kind, sim) as driver:
            await asyncio.sleep(5)
            sim.each_second = lambda _: None
            second = now().rounded()
            for count in range(1, 10):
                await asyncio.sleep(1.5)
                type(sim).each_second(sim, second.plus(count))
            assert (says(driver, "do not keep step"), driver.host_error_s) == (True, None)

    run_virtual(main)


@pytest.mark.parametrize(
    ("kind", "model"), [(weather.Wxt, sensors.Wxt), (weather.Met4, sensors.Met4)]
)
@pytest.mark.parametrize(
    ("stuck", "hours", "text"),
    [({"pressure", "air"}, 2, "two hours"), ({"pressure"}, 12, "twelve hours")],
)
def test_a_weather_station_that_repeats_its_readings(monkeypatch, kind, model, stuck, hours, text):
    async def main():
        sim = model(now_s, weather.Weather(950, 288, 100))
        async with driving(kind, sim) as driver:
            for _ in range(13):
                await asyncio.sleep(HOUR_S)
                assert is_ok(driver)
            sim.stuck = stuck
            await asyncio.sleep(hours * HOUR_S - 1200)
            assert is_ok(driver)
            await asyncio.sleep(2000)
            assert (says(driver, text), driver.weather) == (True, None)
            assert getattr(driver, "raining", None) is getattr(driver, "wind_m_s", None) is None
            sim.stuck = set()
            await asyncio.sleep(1500)
            assert (is_ok(driver), bool(driver.weather)) == (True, True)

    monkeypatch.setattr(weather, "_POLL_S", 250)
    run_virtual(main)


def test_a_laser_whose_lamps_were_left_inhibited():
    async def main():
        async with on_bench("laser", "quanta-ray") as bench:
            bench.sim.receive(b"LAMP INH\r")
            await bench.until(lambda: says(bench.driver, "does not fire"), WARM_UP_S + 7)
            bench.driver.stop()
            await asyncio.sleep(5)
            assert says(bench.driver, "does not fire")
            bench.sim.receive(b"LAMP FIX\r")
            assert await bench.run(7)
            assert is_ok(bench.driver)

    run_virtual(main)


def test_a_laser_that_does_not_come_up_to_voltage(monkeypatch):
    async def main():
        async with on_bench("laser", "quanta-ray") as bench:
            await bench.until(lambda: says(bench.driver, "up to voltage"), 62)
            await bench.run(5)
            assert says(bench.driver, "up to voltage")

    monkeypatch.setattr("stationd_sim.laser.quanta_ray.WARM_UP_S", HOUR_S)
    run_virtual(main)


def test_a_laser_that_does_not_turn_off_is_told_again_until_it_does():
    async def main():
        async with on_bench("laser", "quanta-ray", lamps_off_s=0) as bench:
            await bench.run(WARM_UP_S + 2)
            bench.sim.ignores_off = True
            bench.driver.stop()
            await asyncio.sleep(12)
            assert says(bench.driver, "do not turn off")
            bench.sim.ignores_off = False
            await asyncio.sleep(12)
            assert (bench.sim.is_on, is_ok(bench.driver)) == (False, True)

    run_virtual(main)


def test_a_radio_whose_dial_is_stuck():
    async def main():
        async with on_bench("receiver", "rigctld") as bench:
            assert await bench.run(2)
            bench.cable.alter = lambda data: data.replace(b"Frequency: 43702", b"Frequency: 43700")
            bench.driver.tune(437.02e6)
            await asyncio.sleep(0.3)
            assert (says(bench.driver, "does not take"), bench.driver.tuned_hz) == (True, None)

    run_virtual(main)
