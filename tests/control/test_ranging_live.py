"""Gate, fire times, calibration and fast timers, with the whole daemon in virtual time."""

import asyncio
import gc
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from stationd.earth.atmosphere import Atmosphere, standard_weather
from stationd.earth.instant import Instant
from stationd.formats.crd.reader import read_crd
from stationd.store.calibrations import read_history
from tests.support import DEMO_CONFIG, GRAZ, demo_forecast, ephemeris_columns, simulate

DAYLIGHT = {"divergence_urad": 400, "jitter_ps": 50, "noise_hz": 1e6, "time_bias_ms": 20}
ABOVE_45 = "2014-08-26T16:54:50Z"


def errors_mm(points, late_s=0.0):
    times = [Instant.parse(point["time"]).plus(-late_s) for point in points]
    true = ephemeris_columns(
        demo_forecast(), GRAZ, times, Atmosphere(GRAZ, standard_weather(GRAZ.height_m), 532)
    )
    # 2.1 mm is the relativistic delay at these elevations, and 133 mm the centre of mass.
    true_m = true["flight_s"] * 299_792_458 / 2 + true["troposphere_m"] + 0.0021 - 0.133
    return ([point["flight_s"] * 299_792_458 / 2 for point in points] - true_m) * 1000


def daylight_pass(out, seed, duration_s, return_rate=0.005):
    """Seconds from the first shot to the lock, and the RMS error of whole bins in millimetres."""
    heard = simulate(
        out,
        ABOVE_45,
        options={"fire_hz": 2000},
        seed=seed,
        duration_s=duration_s,
        return_rate=return_rate,
        **DAYLIGHT,
    )
    locked = [each for each in heard.of("ranges") if each["returns"]]
    if not locked:
        return np.inf, np.inf
    lock_s = Instant.parse(locked[0]["time"]).since(
        Instant.parse(heard.of("status", permit=True)[0]["time"])
    )
    points = heard.of("normal-point", final=True)[1:-1]
    return lock_s, float(np.sqrt(np.mean(errors_mm(points, 0.02) ** 2))) if points else np.inf


def test_a_weak_sloping_track_in_daylight(tmp_path):
    lock_s, error_mm = daylight_pass(tmp_path, 0, 140)
    assert lock_s < 10
    assert error_mm < 1


@pytest.mark.long
@pytest.mark.timeout(3000)
def test_twenty_seeds_of_daylight(tmp_path):
    results = np.array([daylight_pass(tmp_path, seed, 340) for seed in range(20)])
    print(results.T.round(2))
    assert ((results[:, 0] < 10) & (results[:, 1] < 1)).sum() >= 19


def test_the_gate_narrows_on_the_signal_and_widens_when_it_is_lost(tmp_path):
    async def cloud(_station, world):
        await asyncio.sleep(20)
        world.attenuator.transmission = 0
        await asyncio.sleep(20)
        world.attenuator.transmission = 1

    statuses = simulate(tmp_path, duration_s=55, script=cloud, time_bias_ms=15).of("status")
    widths = [each["gate_ns"] for each in statuses if each["gate_ns"]]
    assert [now for now, was in zip(widths, [0, *widths], strict=False) if now != was] == [
        2000,
        200,
        2000,
        200,
    ]


@pytest.mark.parametrize(("blind_us", "dazzled"), [(50, False), (0, True)])
def test_fire_times_dodge_the_backscatter(tmp_path, blind_us, dazzled):
    worlds = []

    async def keep(_station, world):
        worlds.append(world)

    def change(config):
        config.ranging.blind_us = blind_us

    simulate(tmp_path, options={"fire_hz": 2000}, duration_s=45, script=keep, change=change)
    assert worlds[0].shots > 78_000
    assert worlds[0].detector.blinded > 4000 if dazzled else worlds[0].detector.blinded == 0


def test_several_stops_a_shot_are_numbered_in_the_file(tmp_path):
    heard = simulate(
        tmp_path, options={"fire_hz": 1000}, duration_s=15, noise_hz=3e6, stops_per_shot=4
    )
    (this,) = read_crd(tmp_path / heard.of("pass")[0]["files"][0])
    assert set(this.ranges.stop.tolist()) == {1, 2, 3, 4}
    assert len(set(this.ranges.stop[this.ranges.flag == 2].tolist())) > 2
    assert this.ranges.received.min() > 0


def test_a_million_shots_a_second(tmp_path):
    heard = simulate(
        tmp_path, options={"fire_hz": 1e6}, duration_s=8, return_rate=0.25, time_bias_ms=3
    )
    assert heard.of("pass")[0]["returns"] > 800_000
    assert sum(len(each["signal"]) for each in heard.of("ranges")) <= 2000 * 6
    assert np.abs(errors_mm(heard.of("normal-point", final=True), 0.003)).max() < 0.5


@pytest.mark.long
def test_the_daemons_memory_stays_flat(tmp_path):
    sizes = []

    async def weigh(_station, _world):
        await asyncio.sleep(25)
        tracemalloc.start()
        for _ in range(3):
            await asyncio.sleep(30)
            gc.collect()
            # Less what this test records, and the bus's queue, which swings with its thread.
            others = [tracemalloc.Filter(False, name) for name in ("*/json/*", "*/bus/*")]
            ours = tracemalloc.take_snapshot().filter_traces(others)
            sizes.append(sum(trace.size for trace in ours.traces))
        tracemalloc.stop()

    simulate(tmp_path, options={"fire_hz": 20_000}, duration_s=116, return_rate=0.25, script=weigh)
    # A minute's events alone would be 7 MB.
    assert sizes[2] - sizes[0] < 1.5e6


def calibrated_pass(out, script=None, **sky):
    def change(config):
        config.pointing.min_el_deg = 59
        config.weather.options = vars(standard_weather(GRAZ.height_m))

    def same_weather(sim):
        return replace(sim, scenario=replace(sim.scenario, weather=standard_weather(GRAZ.height_m)))

    options = {"config": DEMO_CONFIG, "fire_hz": 1000}
    sky = {"duration_s": 310, "time_bias_ms": 0, "range_bias_m": 0} | sky
    return simulate(
        out, "2014-08-26T16:54:40Z", script, change, options=options, rebuild=same_weather, **sky
    )


def test_calibrations_take_out_the_delay_its_drift_and_the_walk(tmp_path):
    heard = calibrated_pass(
        tmp_path, delay_drift_ps_s=0.15, walk_ps_per_decade=-400, return_rate=0.6
    )
    before, after = heard.of("calibration")
    assert before["system_delay_ps"] == pytest.approx(83_579 + 0.15 * 45, abs=10)
    assert after["walk_ps_per_decade"] == pytest.approx(-400, abs=30)
    whole_bins = heard.of("normal-point", final=True)[1:-1]
    assert len(whole_bins) == 3
    assert np.abs(errors_mm(whole_bins)).max() < 1
    assert heard.of("pass")[0]["rms_ps"] < 50  # it would be 90 with the walk left in
    assert not heard.of("alarm")

    ranges = heard.of("ranges")[20:]
    assert 0.04 < sum(each["returns"] for each in ranges) / (len(ranges) * 500) < 0.1
    assert heard.of("status", state="tracking")[-1]["attenuation_db"] > 9

    (this,) = read_crd(tmp_path / heard.of("pass")[0]["files"][1])
    (summary,) = this.of_kind("40")
    assert (summary["span"], len(this.of_kind("41")), this.session.amplitude_applied) == (3, 2, 1)
    assert summary["shift_ps"] == pytest.approx(0.15 * 235, abs=10)


def test_a_jump_in_the_delay_is_an_alarm_across_a_restart_and_marks_the_files(tmp_path):
    assert not calibrated_pass(tmp_path, duration_s=75).of("alarm")
    with (tmp_path / "calibrations.jsonl").open("a") as torn:
        torn.write('{"v":1,"calib')
    heard = calibrated_pass(tmp_path, duration_s=140, system_delay_ps=88_579)
    assert heard.of("alarm", source="calibration")[0]["message"].startswith(
        ("the system delay has jumped by +49", "the system delay has jumped by +50")
    )
    assert "has jumped" in (tmp_path / heard.of("pass")[0]["files"][0]).read_text()
    assert len(read_history(tmp_path / "calibrations.jsonl")) == 2


@pytest.mark.parametrize("fire_hz", [100, 1000])
def test_a_timer_that_runs_fast_is_an_alarm(tmp_path, fire_hz):
    options = {"fire_hz": fire_hz}
    heard = simulate(
        tmp_path, "2014-08-26T16:48:40Z", options=options, duration_s=45, timer_rate_error=1e-9
    )
    assert heard.of("alarm", source="timer/rate")[0]["message"].endswith("+1e-09")
    assert heard.of("status")[-1]["timer_rate_error"] == pytest.approx(1e-9, rel=0.02)
    assert "rate is off" in (tmp_path / heard.of("pass")[0]["files"][0]).read_text()


@pytest.mark.long
def test_the_bias_carries_over_to_a_pass_that_the_beam_would_miss(tmp_path):
    """10 ms puts the second pass over 20 µrad off, and its beam reaches only 15."""

    def change(config):
        config.pointing.min_el_deg = 35

    async def narrow_later(_station, world):
        await asyncio.sleep(600)
        world.detector._scenario = replace(world.detector._scenario, divergence_urad=30)

    heard = simulate(
        tmp_path, "2014-08-26T16:59:00Z", narrow_later, change, duration_s=7000, time_bias_ms=10
    )
    first, second = heard.of("pass")
    assert second["returns"] > 300
    assert second["time_bias_ms"] == pytest.approx(first["time_bias_ms"], abs=0.02)
