"""Mounts of every kind under the whole daemon, judged by where the simulated beam truly points."""

import asyncio
import math
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import pytest

from stationd.control.health.instruments import Instruments
from stationd.control.mount.encoder_sweep import sweep_axes
from stationd.control.mount.manual import OutOfReach
from stationd.earth.atmosphere import Atmosphere, standard_weather
from stationd.earth.instant import Instant
from stationd.earth.site import Site, geodetic, separation_deg
from stationd.earth.sun import sun_az_el_deg
from stationd.errors import StationError
from stationd.formats.mount_model import MOUNT_KINDS, Terms, write_model
from stationd.formats.sightings import Seen, read_sightings
from stationd.pointing.directions import apart_deg, from_az_el
from stationd.pointing.geometry import Geometry
from stationd.pointing.model_fit import fit_model
from stationd.pointing.search import Offset
from stationd.runtime.clock import SetClock
from stationd.simulation.setup import SimOptions, prepare
from stationd_sim.structure import Structure
from stationd_sim.wire import memory_wire
from stationd_sim.world import World
from tests.support import (
    DEMO_CONFIG,
    DEMO_TLE,
    GRAZ,
    LARES_HIGH,
    demo_forecast,
    demo_track,
    ephemeris_columns,
    run_virtual,
    simulate,
    write,
)

ERRORS = Terms(300, -200, 120, -90, 150, -80, 60, az_sin=25, az_cos2=-12, el_sin=20)
ROOF = "[[20, 5], [180, 5], [340, 25]]"
NOON = "2014-08-26T10:45:00Z"  # the Sun is in the south, 53° up
NO_PASS = "\nmin_el_deg = 89"
AXES = {
    "alt-az": "",
    "equatorial": "el_travel_deg = [-45, 225]",
    "x-y": "az_travel_deg = [-90, 90]\nel_travel_deg = [-90, 90]\npark_el_deg = 0"
    "\naxis_az_deg = 70",
    "four-axis": "az_travel_deg = [-95, 95]\nel_travel_deg = [-35, 35]\npark_el_deg = 0",
}


def station(folder, pointing="", more="", laser=True, kind="alt-az"):
    """A config on the demo's predictions, as `options` for `simulate`."""
    drive = (
        'driver = "sitech"\noptions.az = { max_rate_deg_s = 10, acceleration_deg_s2 = 5 }\n'
        "options.el = { max_rate_deg_s = 4, acceleration_deg_s2 = 4 }"
    )
    head, _, rest = DEMO_CONFIG.read_text().partition("[predictions]")
    parts = [
        f'{head}[predictions]\npaths = ["{DEMO_TLE}"]',
        f'[[targets]]\nname = "LARES"\nlaser = {str(laser).lower()}',
        f'[pointing]\nmount = "{kind}"\n{AXES[kind]}\n{pointing}\n[mount]\n{drive}',
        f"[cradle]\n{drive}" * (kind == "four-axis"),
        rest[rest.index("[shot_timer]") : rest.index("[attenuator]")] * laser,
        '[weather]\ndriver = "fixed"',
        "options = { pressure_hpa = 950.0, temperature_k = 283.15, humidity_percent = 50 }",
    ]
    return {"config": write(folder / "station.toml", [*parts, more])}


def watching(trail, action=None):
    """Keeps the time, the axes, and the true beam, ten times a second."""

    async def script(station, world):
        for step in range(10**6):
            if action:
                action(step / 10, station)
            beam_deg = world.pointing_deg()
            trail.append((step / 10, world.mount.az.motor_deg, world.mount.el.motor_deg, *beam_deg))
            await asyncio.sleep(0.1)

    return script


def phases(heard):
    return list(dict.fromkeys(each["search"] for each in heard.of("status") if each["search"]))


@pytest.mark.parametrize("kind", MOUNT_KINDS)
def test_the_simulator_and_the_daemon_agree_on_every_term(kind):
    random, count = np.random.default_rng(0), 4 if kind == "four-axis" else 2
    names = [each.name for each in msgspec.structs.fields(Terms)]
    terms = Terms(**{n: random.normal(0, 300) for n in names if count == 4 or "cradle" not in n})
    axes_deg = [*random.uniform(-200, 200, (count, 50))]
    true = Structure(kind, -33, 70, terms).beam(axes_deg).T
    assert apart_deg(true, Geometry(kind, -33, 70, terms).direction(axes_deg)).max() < 1e-9


@pytest.mark.parametrize("kind", MOUNT_KINDS)
def test_a_fitted_model_brings_returns_to_a_mount_that_is_arcminutes_out(tmp_path, kind):
    random, true = np.random.default_rng(1), Structure(kind, GRAZ.lat_deg, 70, ERRORS)
    ideal = Geometry(kind, GRAZ.lat_deg, 70)
    stars = from_az_el(
        random.uniform(0, 360, 40), np.degrees(np.arcsin(random.uniform(0.3, 1, 40)))
    )
    cradles = [random.uniform(-180, 180, 40), random.uniform(0, 60, 40)] * (kind == "four-axis")
    axes_deg = np.transpose([*ideal.solve(stars, cradles), *cradles])
    seen_deg = np.array([true.seen_deg(each) for each in axes_deg])
    seen_deg += random.normal(0, 1 / 3600, seen_deg.shape)
    write_model(tmp_path / "m.toml", kind, fit_model(ideal, seen_deg, axes_deg, np.ones(40)).terms)
    options, trail = station(tmp_path, 'model_file = "m.toml"', kind=kind), []
    heard = simulate(
        tmp_path,
        options=options,
        script=watching(trail),
        duration_s=20,
        divergence_urad=50,
        mount_errors_arcsec=ERRORS,
    )
    assert heard.of("pass")[0]["returns"] > 100
    track, air = demo_track(), Atmosphere(GRAZ, standard_weather(GRAZ.height_m), 532)
    offs_deg = []
    for time_s, *_, az_deg, el_deg in trail[80:195]:
        look = track.look(Instant.parse(LARES_HIGH).since(track.base) + time_s)
        seen_el_deg = look.el_deg + air.refraction_deg(look.el_deg)
        offs_deg.append(separation_deg(look.az_deg, seen_el_deg, az_deg, el_deg))
    assert 3600 * math.sqrt(np.square(offs_deg).mean()) < 2
    lines = Path(heard.of("pass")[0]["files"][0]).read_text().splitlines()
    *_, (_, of_day_s, az_deg, el_deg, *flags) = (row.split() for row in lines if row[:2] == "30")
    look = track.look(float(of_day_s) - track.base.utc()[1] / 1e12)
    seen_deg = look.az_deg, look.el_deg + air.refraction_deg(look.el_deg)
    assert separation_deg(*seen_deg, float(az_deg), float(el_deg)) < 4 / 3600
    assert flags[:3] == ["1", "3", "1"], "transmitted, measured, and as seen"


def test_a_target_two_seconds_late_is_found_without_help(tmp_path):
    heard = simulate(
        tmp_path,
        "2014-08-26T16:53:00Z",
        options=station(tmp_path),
        duration_s=230,
        time_bias_ms=2000,
    )
    assert phases(heard) == ["waiting", "along", "peaking", "holding"]
    (summary,) = heard.of("pass")
    assert summary["time_bias_ms"] == pytest.approx(2000, abs=0.05)
    assert (summary["returns"] > 600, summary["rms_ps"] < 55) == (True, True)
    points = heard.of("normal-point")
    times = [Instant.parse(point["time"]).plus(-2) for point in points]
    air = Atmosphere(GRAZ, standard_weather(GRAZ.height_m), 532)
    true = ephemeris_columns(demo_forecast(), GRAZ, times, air)
    true_s = true["flight_s"] + 2 * (true["troposphere_m"] - 0.133 + 0.002) / 299_792_458
    assert np.abs([point["flight_s"] for point in points] - true_s).max() < 20e-12


def test_a_spiral_finds_the_target_and_its_returns_give_the_mounts_error(tmp_path):
    options, errors = (
        station(tmp_path, more="[search]\nwait_s = 4\nalong_s = 0.1"),
        Terms(el_zero=40),
    )
    heard = simulate(tmp_path, options=options, duration_s=100, mount_errors_arcsec=errors)
    assert phases(heard) == ["waiting", "along", "spiral", "peaking", "holding"]
    (path,) = (tmp_path / "sightings").iterdir()
    sightings = read_sightings(path)
    assert len(sightings) >= 2
    for each in sightings:
        assert isinstance(each.place, Seen)
        assert (each.axes_deg[1] - each.place.el_deg) * 3600 == pytest.approx(40, abs=12)


def test_a_gate_that_steps_never_opens_on_backscatter(tmp_path):
    worlds = []

    async def script(_station, world):
        worlds.append(world)

    options = station(tmp_path, more="[search]\nwait_s = 1") | {"fire_hz": 2000}
    heard = simulate(tmp_path, options=options, script=script, duration_s=22, return_rate=0)
    assert (phases(heard), worlds[0].detector.blinded) == (["waiting", "along"], 0)
    assert worlds[0].shots > 20_000


@pytest.mark.long
def test_doppler_tells_the_laser_where_to_look(tmp_path):
    heard = simulate(tmp_path, duration_s=60, time_bias_ms=-2500)
    (summary,) = heard.of("pass")
    assert summary["returns"] > 50
    assert summary["time_bias_ms"] == pytest.approx(-2500, abs=3 * summary["time_bias_sigma_ms"])


def test_an_operators_offset_adds_on_top_and_is_not_counted_twice(tmp_path):
    def nudge(time_s, station):
        if time_s == 5:
            now = Instant.parse(LARES_HIGH).plus(5)
            station.visits.visit.propose_offset("operator", Offset(late_s=5, el_deg=0.1), now)

    heard = simulate(
        tmp_path,
        options=station(tmp_path, more="[search]\nenabled = false"),
        script=watching([], nudge),
        duration_s=40,
        time_bias_ms=5000,
        mount_errors_arcsec=Terms(el_zero=360),
    )
    assert heard.of("fix/orbit", final=False)[-1]["time_bias_sigma_ms"] < 1
    assert heard.of("pass")[0]["returns"] > 250


def under_lares(at, north_deg):
    where = ephemeris_columns(demo_forecast(), GRAZ, [at])
    return f"{where['lat_deg'][0] + north_deg},{where['lon_deg'][0]},0"


@pytest.mark.parametrize(("top_deg", "most_lost_s"), [(90, 30), (180, 8)])
def test_a_pass_at_the_zenith_never_exceeds_a_limit(tmp_path, top_deg, most_lost_s):
    peak, trail = Instant.parse("2014-08-26T16:57:00Z"), []
    limits = f"el_travel_deg = [0, {top_deg}]\nmin_el_deg = 82"
    options = station(tmp_path, limits, laser=False) | {"site": under_lares(peak, 0.03)}
    heard = simulate(
        tmp_path, str(peak.plus(-28)), options=options, script=watching(trail), duration_s=54
    )
    highest_deg = max(each["sky_el_deg"] or 0 for each in heard.of("pointing"))
    assert 89.85 < highest_deg <= 90
    (gap,) = heard.of("status", state="acquiring")[0]["gaps"]
    start, end = Instant.parse(gap["start"]), Instant.parse(gap["end"])
    assert (gap["cause"], end.since(start) < most_lost_s) == ("rate", True)
    pointing = [each for each in heard.of("pointing")[60:] if each["error_deg"] is not None]
    for each in pointing:
        assert each["error_deg"] < 0.01 or start.plus(-1) < Instant.parse(each["time"]) < end.plus(
            2
        )
    axes_deg = np.array([(each["commanded_az_deg"], each["commanded_el_deg"]) for each in pointing])
    assert (np.abs(np.diff(axes_deg, axis=0)).max(axis=0) <= [1, 0.4]).all()
    assert (np.abs(np.diff(axes_deg, 2, axis=0)).max(axis=0) <= [0.05, 0.04]).all()
    assert (axes_deg[-1, 1] > 90) == (top_deg == 180)
    assert np.array(trail)[:, 2].max() <= top_deg + 360 / 2**20, "one count of the encoder"


@pytest.mark.parametrize("travel", ["[0, 540]", "[-180, 180]"])
def test_a_pass_through_north_does_not_unwind(tmp_path, travel):
    peak, trail = Instant.parse("2014-08-26T16:57:00Z"), []
    limits = f"az_travel_deg = {travel}\nmin_el_deg = 75"
    options = station(tmp_path, limits, laser=False) | {"site": under_lares(peak, -1.2)}
    heard = simulate(
        tmp_path, str(peak.plus(-20)), options=options, script=watching(trail), duration_s=40
    )
    compass_deg = np.array(trail)[:400, 3]
    assert compass_deg[0] * compass_deg[-1] < 0 < 90 - np.abs(compass_deg).max()
    assert max(each["error_deg"] for each in heard.of("pointing")[80:390]) < 0.01
    assert not any(each["gaps"] for each in heard.of("status"))


def starting_at(az_deg, el_deg):
    def rebuild(sim):
        az, el = (
            replace(sim.scenario.az, start_deg=az_deg),
            replace(sim.scenario.el, start_deg=el_deg),
        )
        return replace(sim, scenario=replace(sim.scenario, az=az, el=el))

    return rebuild


def from_sun_deg(trail, site=GRAZ):
    sun_deg = sun_az_el_deg(site, Instant.parse(NOON).plus(trail[-1][0] / 2))
    return np.array([separation_deg(*sun_deg, *each[3:]) for each in trail])


def test_parking_and_manual_moves_go_round_the_sun_and_over_the_roof(tmp_path):
    refused = []

    def steer(time_s, station):
        for goal in {40: [(-20, 20), (180, 50), (-100, 40)], 52: [(30, 7)]}.get(time_s, []):
            try:
                station.manual.go(None, *goal)
            except OutOfReach:
                refused.append(goal)

    limits = f"hardware_limit = {ROOF}\nsun_avoidance_deg = 20\npark_az_deg = 250\npark_el_deg = 50"
    limits += NO_PASS
    trail, options = [], station(tmp_path, limits, laser=False)
    simulate(
        tmp_path,
        NOON,
        options=options,
        script=watching(trail, steer),
        rebuild=starting_at(100, 50),
        duration_s=100,
    )
    assert refused == [(-20, 20), (180, 50)]
    assert (*trail[399][1:3], *trail[999][1:3]) == pytest.approx((250, 50, 30, 7), abs=0.01)
    assert from_sun_deg(trail).min() > 20
    *_, az_deg, el_deg = np.transpose(trail)
    assert (el_deg > np.interp(az_deg, [20, 180, 340], [5, 5, 25], period=360)).all()


def test_a_parked_mount_gives_way_to_the_sun(tmp_path):
    trail, limits = [], "sun_avoidance_deg = 20\npark_az_deg = 195\npark_el_deg = 50" + NO_PASS
    options, there = station(tmp_path, limits, laser=False), starting_at(195, 50)
    simulate(tmp_path, NOON, options=options, script=watching(trail), rebuild=there, duration_s=20)
    away_deg = from_sun_deg(trail)
    assert (away_deg[0] < 15, away_deg.min() > away_deg[0] - 0.1, away_deg[-1] > 20) == (1, 1, 1)


def test_a_pass_that_crosses_the_sun_is_picked_up_beyond_it(tmp_path):
    # The site is where the satellite's shadow falls, 25 s after the start.
    transit, trail = Instant.parse(NOON).plus(25), []
    xyz_m = demo_forecast().positions_m(transit, np.zeros(1))[0]
    sunward = np.array(from_az_el(*sun_az_el_deg(GRAZ, transit))) @ GRAZ.axes
    out_m = xyz_m @ sunward - math.sqrt((xyz_m @ sunward) ** 2 - xyz_m @ xyz_m + 6.371e6**2)
    lat_deg, lon_deg, _ = geodetic(xyz_m - out_m * sunward)
    options = station(tmp_path, "sun_avoidance_deg = 2", laser=False)
    options["site"] = f"{lat_deg},{lon_deg},0"
    heard = simulate(tmp_path, NOON, options=options, script=watching(trail), duration_s=60)
    assert [gap["cause"] for gap in heard.of("status", state="acquiring")[0]["gaps"]] == ["sun"]
    assert heard.states()[1:4] == ["acquiring", "slewing", "acquiring"]
    assert 2 < from_sun_deg(trail[:600], Site(lat_deg, lon_deg, 0)).min() < 4


def test_the_horizon_mask_shapes_the_pass_and_may_be_a_file(tmp_path):
    write(tmp_path / "skyline.csv", ["az,el", "0,52", "180,52"])
    options = station(tmp_path, 'horizon_mask = "skyline.csv"', laser=False)
    heard = simulate(tmp_path, "2014-08-26T16:55:50Z", options=options, duration_s=30)
    summary = heard.of("pass")[0]
    rise = ephemeris_columns(demo_forecast(), GRAZ, [Instant.parse(summary["start"])])
    assert rise["el_deg"][0] == pytest.approx(52, abs=0.01)


@pytest.mark.parametrize(
    ("pointing", "complaint"),
    [
        (f"hardware_limit = {ROOF}\npark_el_deg = 10", "park_el_deg: .* below pointing.hardware"),
        ("hardware_limit = [[20, 5, 1]]", r"line \d+: pointing.hardware_limit: expected a path"),
        ("horizon_mask = [[400, 5]]", "pointing.horizon_mask: azimuth 400"),
        ('horizon_mask = "none.txt"', "none.txt: No such file"),
        ('model_file = "none.toml"', "none.toml: No such file"),
        ("max_rate_deg_s = [0, 1]", "pointing.max_rate_deg_s"),
    ],
)
def test_bad_pointing_settings_are_named(tmp_path, pointing, complaint):
    def build():
        prepare(SimOptions(**station(tmp_path, pointing), out=tmp_path))

    with pytest.raises(StationError, match=complaint):
        build()


def swept(tmp_path, spoil, bits=None):
    limits = "az_travel_deg = [100, 200]\nel_travel_deg = [30, 70]\nsun_avoidance_deg = 10"
    options = station(tmp_path, f"{limits}\npark_az_deg = 100\npark_el_deg = 40", laser=False)
    sim = prepare(
        SimOptions(**options, out=tmp_path, start=Instant.parse(NOON), sky={"duration_s": 1})
    )
    sim, trail = starting_at(100, 40)(sim), []

    async def main():
        now_s = asyncio.get_running_loop().time
        clock, world = SetClock(sim.scenario.start, now_s, 0), World(sim.scenario, now_s)
        sound = world.mount._positions
        world.mount._positions = lambda: (*sound()[:2], *spoil(*sound()[2:]))
        instruments = Instruments(sim.config, clock, {"mount": memory_wire(world.mount)})
        watcher = asyncio.create_task(watching(trail)(None, world))
        try:
            return await sweep_axes(sim.config, instruments, clock, bits)
        finally:
            watcher.cancel()

    sweeps = run_virtual(main)
    assert from_sun_deg(trail).min() > 9.5
    return sweeps


def test_a_sweep_passes_a_sound_encoder_and_names_a_stuck_bit(tmp_path):
    az, el = swept(tmp_path, lambda el, az: (el | 1 << 6, az))
    assert (az.diagnosis.flaws, az.diagnosis.bits, az.to_deg - az.from_deg > 98) == ([], 20, True)
    assert [(each.kind, each.bit) for each in el.diagnosis.flaws] == [("stuck bit", 6)]


@pytest.mark.long
def test_a_sweep_takes_in_a_cradle(tmp_path):
    options = station(tmp_path, NO_PASS, laser=False, kind="four-axis")
    sim = prepare(
        SimOptions(**options, out=tmp_path, start=Instant.parse(NOON), sky={"duration_s": 1})
    )

    async def main():
        now_s = asyncio.get_running_loop().time
        clock, world = SetClock(sim.scenario.start, now_s, 0), World(sim.scenario, now_s)
        wires = {name: memory_wire(each) for name, each in world.instruments.items()}
        return await sweep_axes(sim.config, Instruments(sim.config, clock, wires), clock, None)

    assert [(each.finished, each.diagnosis.flaws) for each in run_virtual(main)] == [(True, [])] * 4


def test_a_sweep_stops_when_an_encoder_leaves_the_command(tmp_path):
    (az,) = swept(tmp_path, lambda el, az: (el, az + 2**15 * (az > 2**20 * 150 / 360)))
    flaw = az.diagnosis.flaws[0]
    assert (az.finished, flaw.kind) == (False, "jump")
    assert (flaw.at_deg, flaw.size_deg) == pytest.approx((150, 11.25), abs=0.5)
