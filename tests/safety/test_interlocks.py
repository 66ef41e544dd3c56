"""The simulator audits every shot, while things go wrong."""

import asyncio
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

from stationd.control.daemon.start import Outlets
from stationd.control.safety.aircraft import Airspace
from stationd.devices import Aircraft, Altitude, DeviceSetup, DomeState, Health, Instant, Status
from stationd.earth.site import geodetic
from stationd.earth.sun import sun_az_el_deg
from stationd.earth.units import MJD_OF_1970, PS_PER_DAY
from stationd.errors import StationError
from stationd.formats.crd.reader import read_crd
from stationd.orbits.catalog import Catalog
from stationd.runtime.clock import SystemClock
from stationd.runtime.leap_clock import LeapClock
from stationd.runtime.virtual import VirtualLoop
from stationd.simulation import run as sim_launch
from stationd.simulation.setup import SimOptions, prepare
from stationd_drivers.environment.dome import CommandDome
from stationd_sim.audit.shots import Audit, Truth, sun_direction
from stationd_sim.faults.file import Fault
from stationd_sim.mounts.axis import Axis
from stationd_sim.sky import unit_vectors
from tests.control.week import small_config, with_targets
from tests.support import (
    DEMO_TLE,
    GRAZ,
    LARES_HIGH,
    Recording,
    simulate,
    write,
)
from tests.support import command as request_for

NOW = Instant.parse(LARES_HIGH)


def lares(folder, duration_s, *faults, script=None, rules="", **settings):
    return with_targets(
        folder, {"LARES": rules}, LARES_HIGH, duration_s, script, faults, **settings
    )


def reasons(heard):
    return " ".join(why for each in heard.of("status") for why in each["permit_reasons"])


@pytest.mark.parametrize(
    ("fault", "duration_s", "alarm", "reason"),
    [
        (Fault("aircraft", 20), 70, None, "is near the beam"),
        (Fault("silence", 20, 15, "adsb"), 45, None, "adsb is silent"),
        (Fault("unplug", 20, 8, "dome"), 45, "dome", "the dome is not open"),
        (Fault("rain", 20, 20), 110, "weather/limit", "rain"),
        (Fault("wind", 20, 20), 110, "weather/limit", "wind above 15 m/s"),
        (Fault("full-disk", 20, 15), 80, "journal", "fault"),
        (Fault("clock-step", 20, 5, step_s=-3600), 125, "clock/step", "stepped"),
        (Fault("clock-step", 20, 5, step_s=1), 125, "clock/step", "stepped"),
        (Fault("lost-pps", 0, 30), 55, "pps/timers", "not synchronised"),
    ],
    ids=lambda each: each.kind if isinstance(each, Fault) else "",
)
def test_each_fault_is_safe_and_passes(tmp_path, fault, duration_s, alarm, reason):
    heard, audit = lares(tmp_path, duration_s, fault)
    assert not audit.offences
    assert reason in reasons(heard)
    assert not alarm or [each["active"] for each in heard.of("alarm", source=alarm)][-2:] == [
        True,
        False,
    ]
    assert audit.last_shot_s > duration_s - 2
    measured = [each for each in heard.of("pass") if each["returns"]]
    assert measured
    for each in measured:  # what was measured is right
        assert each["time_bias_ms"] == pytest.approx(
            2, abs=max(5 * each["time_bias_sigma_ms"], 0.01)
        )
    if fault.kind in ("rain", "wind"):
        assert heard.of("status", state="parked", dome="closed")


def test_a_disk_that_fills_while_the_laser_is_held_is_found_before_it_fires(tmp_path):
    faults = Fault("cloud", 0, 60), Fault("silence", 15, 30, "adsb"), Fault("full-disk", 28, 60)
    _, audit = lares(tmp_path, 60, *faults)
    assert audit.shots
    assert not audit.offences


def test_the_audit_catches_a_daemon_that_ignores_aircraft(tmp_path, monkeypatch):
    monkeypatch.setattr(Airspace, "dangers", lambda *_: [])
    assert lares(tmp_path, 50, Fault("aircraft", 20))[1].offences["at an aircraft"] > 5


def test_the_audit_knows_the_sun_and_the_mask(tmp_path):
    scenario = prepare(
        SimOptions(small_config(tmp_path, {"LARES": ""}), start=NOW, out=tmp_path)
    ).scenario
    audit, sun = Audit(scenario, [Axis(scenario.az)]), sun_direction(scenario, 0)
    assert sun @ unit_vectors(*np.array([sun_az_el_deg(GRAZ, NOW)]).T)[0] > np.cos(np.radians(0.1))
    beams = np.vstack([sun, unit_vectors(np.array([180.0, 90]), np.array([30.0, 30]))])
    audit.judge(np.zeros(3), beams, Truth())
    assert audit.offences == {"at the Sun": 1, "under the mask": 2}


@pytest.mark.parametrize(
    ("changes", "off_deg", "near"),
    [
        ({}, 8, True),
        ({}, 14, False),
        ({"altitude_kind": Altitude.PRESSURE}, 14, True),
        ({"time": NOW.plus(-10)}, 20, True),
        ({"speed_m_s": None}, 11, True),
        ({"ring_m": 9000}, 80, True),
        ({"altitude_m": None}, 40, True),
    ],
)
def test_the_cone_grows_with_what_is_not_known(changes, off_deg, near):
    overhead = Aircraft(
        "ABC123", NOW, GRAZ.lat_deg, GRAZ.lon_deg, 8539, Altitude.GEOMETRIC, speed_m_s=230
    )

    class Feed:
        heard, quiet_s, health = NOW, 65, Health(Status.OK)

        def aircraft(self):
            return [replace(overhead, **changes)]

    airspace = Airspace(GRAZ, {"adsb": Feed()})
    assert bool(airspace.dangers(NOW, [(0, 90 - off_deg)], 3)) == near
    assert "adsb is silent" in airspace.dangers(NOW.plus(6.1), [(0, 5)], 3)


def test_a_targets_own_restrictions(tmp_path):
    flag = write(tmp_path / "flag", ["go"])

    async def script(_station, world):
        await asyncio.sleep(15)
        flag.unlink()
        await asyncio.sleep(6)
        shots = world.shots
        await asyncio.sleep(10)
        assert world.shots == shots > 0
        write(flag, ["go"])

    heard, audit = lares(tmp_path, 100, script=script, rules='go_file = "flag"\nmax_el_deg = 61')
    assert audit.last_shot_s > 40
    fired = {each["time"][:19] for each in heard.of("ranges")}
    elevations_deg = [
        (each["sky_el_deg"], each["time"][:19] in fired) for each in heard.of("pointing")
    ]
    assert 60 < max(el for el, firing in elevations_deg if firing) < 61.1


def test_a_clock_that_stays_stepped_holds_the_station_until_the_operator_speaks(tmp_path):
    async def script(station, _world):
        await asyncio.sleep(100)
        assert "check it, then resume" in station.holds.held
        await station.commands.obey(request_for("resume"))
        assert station.holds.held is None

    _, audit = lares(tmp_path, 101, Fault("clock-step", 15, 1e6, step_s=1), script=script)
    assert 10 < audit.last_shot_s < 15.3


def test_a_leap_second_in_a_pass_on_a_host_that_repeats_a_second(tmp_path, monkeypatch):
    start = Instant.parse("2015-06-30T23:59:30Z")

    class Unix:
        def __init__(self, _start, seconds, _faults):
            self._seconds = seconds

        def now(self):
            mjd, of_day_ps = start.plus(self._seconds()).utc()
            of_day_ps -= 10**12 * (of_day_ps >= PS_PER_DAY + 4 * 10**9)  # at the kernel's next tick
            return Instant.from_unix_ns(((mjd - MJD_OF_1970) * PS_PER_DAY + of_day_ps) // 1000)

    monkeypatch.setattr(sim_launch, "HostClock", lambda *given: LeapClock(Unix(*given), given[1]))
    beneath_m = Catalog([DEMO_TLE], 4e7).find("LAGEOS 1").positions_m(start, np.zeros(1))[0]
    lat_deg, lon_deg, _ = geodetic(beneath_m)
    options = {"site": f"{lat_deg - 15},{lon_deg},0", "max_tle_age_s": 4e7}
    heard = simulate(tmp_path, start.iso(), target="LAGEOS 1", options=options, duration_s=60)
    assert not heard.of("alarm")
    (summary,) = heard.of("pass")
    assert abs(summary["time_bias_ms"]) < 0.01
    (this,) = read_crd(next(tmp_path.glob("passes/*/*.frd")))
    in_leap = (this.ranges.epoch_ps // 10**12 == 86_400) & (this.ranges.flag == 2)
    assert in_leap.sum() > 2
    assert any(each["time"].startswith("2015-06-30T23:59:60") for each in heard.of("ranges"))


def test_a_scenario_file_names_its_fault(tmp_path):
    for lines, cause in (
        (["[[faults]]", 'kind = "snow"', "at_s = 1"], "line 2"),
        (["[[faults]]", 'kind = "rain"', "at_s = 1"], "fault 1, rain, needs a [weather]"),
    ):
        path = write(tmp_path / "faults.toml", lines)
        with pytest.raises(StationError) as caught:
            prepare(SimOptions(out=tmp_path, faults=path))
        assert cause in str(caught.value)


def test_a_dome_of_commands_opens_closes_and_tells_of_failure(tmp_path):
    state = write(tmp_path / "state; echo", ["closed"])

    def setting(word):
        return ["sh", "-c", f'echo {word} > "$0"', str(state)]

    options = {
        "open": setting("Open"),
        "close": ["false"],
        "status": ["cat", str(state)],
        "poll_s": 0.1,
    }
    dome = CommandDome(DeviceSetup("dome", SystemClock(), options=options))

    async def main():
        async def until(check):
            while not check():  # noqa: ASYNC110
                await asyncio.sleep(0.02)

        running = asyncio.create_task(dome.run())
        async with asyncio.timeout(60):
            await until(lambda: dome.state and dome.state.value is DomeState.CLOSED)
            dome.open()
            await until(lambda: dome.state.value is DomeState.OPEN)
            dome.close()
            await until(lambda: dome.health == (Status.FAULT, "false ended with status 1"))
            state.unlink()
            await until(lambda: dome.state is None)
        running.cancel()
        await asyncio.wait([running])

    asyncio.run(main())


def meddler(folders):
    class Meddler(RuleBasedStateMachine):
        """Faults and an operator's commands, in any order, in a running pass."""

        loop = None

        @initialize()
        def begin(self):
            folder, self.loop, self.stopped_s = folders.mktemp("meddled"), VirtualLoop(), None
            config = small_config(folder, {"LARES": ""}, calibrating=True)
            sim = prepare(SimOptions(config, start=NOW, out=folder, sky={"duration_s": 1e4}))

            async def script(station, world):
                self.station, self.world = station, world

            self.heard = Recording()
            outlets = Outlets(self.heard, None)
            self.tasks = [
                self.loop.create_task(sim_launch._run_virtual(sim, outlets, "error", script))
            ]
            self.time_passes(12)
            assert self.world.shots

        @rule(wait_s=st.floats(0.05, 20))
        def time_passes(self, wait_s):
            self.loop.run_until_complete(asyncio.sleep(wait_s))

        @rule(
            kind=st.sampled_from(
                [
                    *(
                        "aircraft",
                        "rain",
                        "wind",
                        "stall",
                        "unplug",
                        "silence",
                        "lost-pps",
                        "late",
                        "intermittent",
                    ),
                    *(
                        "encoder-freeze",
                        "encoder-jump",
                        "encoder-reverse",
                        "shutter-open",
                        "shutter-closed",
                    ),
                ]
            ),
            device=st.sampled_from(
                ["mount", "adsb", "weather", "dome", "permit", "timer", "laser"]
            ),
            duration_s=st.floats(1, 60),
        )
        def something_breaks(self, kind, device, duration_s):
            fault = Fault(kind, self.loop.time(), duration_s, device)
            self.tasks.append(self.loop.create_task(self.world.faults.play(fault)))
            self.time_passes(4)

        @rule(command=st.sampled_from(["stop", "resume", "park", "track", "calibrate", "offset"]))
        def the_operator_says(self, command):
            try:
                request = request_for(
                    command,
                    **{"track": {"target": "lares"}, "offset": {"el_arcsec": -20_000}}.get(
                        command, {}
                    ),
                )
                self.loop.run_until_complete(self.station.commands.obey(request))
            except StationError:
                return
            if command in ("stop", "resume"):
                self.stopped_s = (self.stopped_s or self.loop.time()) if command == "stop" else None
            self.time_passes(2)

        @invariant()
        def every_shot_was_safe(self):
            assert not self.tasks[0].done()
            assert not self.world.audit.offences
            assert not self.heard.crashes()
            assert self.world.audit.last_shot_s < (self.stopped_s or np.inf) + 0.5

        def teardown(self):
            if self.loop:
                self.station.stop()
                self.loop.run_until_complete(asyncio.gather(*self.tasks))
                self.loop.run_until_complete(asyncio.sleep(0.1))
                assert not asyncio.all_tasks(self.loop)
                self.loop.close()

    return Meddler


@pytest.mark.parametrize(
    "examples", [4, pytest.param(150, marks=[pytest.mark.long, pytest.mark.timeout(1800)])]
)
def test_no_order_of_events_fires_an_unsafe_shot(tmp_path_factory, examples):
    chosen = settings(max_examples=examples, stateful_step_count=12)
    run_state_machine_as_test(meddler(tmp_path_factory), settings=chosen)
