"""The rows of the table in docs/safety.md that need the whole station."""

import asyncio
import re

import pytest

from stationd.errors import StationError
from stationd_sim.faults.file import Fault
from tests.safety.rehearsal import (
    AT_S,
    EVERY_INSTRUMENT,
    TWO_TIMERS_AND_A_GATE,
    adding,
    at,
    rehearse,
    say,
)
from tests.support import ROOT

HALT, INHIBIT, PARK = "halt the mount", "inhibit the laser", "park"
# How soon the laser is off once each has fallen silent.
SILENT_S = {
    **{"mount": 0.5, "permit": 0.5, "timer": 3.5, "laser": 3, "gate": 3, "attenuator": 3},
    **{"clock": 6, "weather": 25, "dome": 3, "adsb": 6},
}


EVERY_DEVICE = [*SILENT_S, "shot_timer", "return_timer", "flarm"]


def some_long(values, *quick):
    return [
        each if each in quick else pytest.param(each, marks=pytest.mark.long) for each in values
    ]


def with_instrument(folder, device, duration_s, *faults, **settings):
    edits = [adding(EVERY_INSTRUMENT)]
    if device in ("gate", "shot_timer", "return_timer"):  # the streaming timer is all three
        edits.append(('[timer]\ndriver = "stream"', TWO_TIMERS_AND_A_GATE))
    if device == "flarm":
        edits.append(('[adsb]\ndriver = "sbs1"', '[flarm]\ndriver = "flarm"'))
    return rehearse(folder, duration_s, *faults, edits=edits, **settings)


@pytest.mark.parametrize("device", some_long(SILENT_S, "mount", "attenuator", "adsb"))
def test_a_silent_instrument(tmp_path, device):
    lasts_s = SILENT_S[device] + 9
    fault = Fault("silence", AT_S, lasts_s, device)
    seen = with_instrument(tmp_path, device, AT_S + lasts_s + 32, fault)
    assert not seen.audit.offences
    assert seen.shots(AT_S - 2, AT_S)
    assert not seen.shots(AT_S + SILENT_S[device] + 0.5, AT_S + lasts_s)
    assert seen.shots(AT_S + lasts_s + 1)
    if device != "adsb":  # an SBS-1 feed may be quiet for a minute with no alarm
        assert (device, HALT if device == "mount" else INHIBIT, False) in seen.faults()
        assert seen.alarms(device)[-1] is False


@pytest.mark.parametrize("device", some_long(EVERY_DEVICE, "mount", "permit", "weather"))
def test_s7_a_driver_that_crashes(tmp_path, device):
    seen = with_instrument(tmp_path, device, 48, Fault("driver-crash", AT_S, 4, device))
    assert not seen.audit.offences
    assert not seen.shots(AT_S + 1, AT_S + 4)
    assert seen.shots(AT_S + 5)
    assert f"{device} reports a fault" in seen.reasons
    first, *_, last = seen.heard.of("alarm", source=device)
    assert ("RuntimeError: a simulated bug" in first["message"], last["active"]) == (True, False)
    assert seen.trace[-1, 4] == 0  # the daemon lived to close the dome


@pytest.mark.parametrize("device", some_long(SILENT_S, "mount", "permit"))
@pytest.mark.parametrize("kind", ["late", "intermittent"])
def test_a_late_or_intermittent_instrument(tmp_path, kind, device):
    """The laser fires only while the beam is truly on target, and what is measured is right."""
    seen = with_instrument(tmp_path, device, 62, Fault(kind, AT_S, 12, device, late_s=2))
    assert not seen.audit.offences
    assert seen.shots(AT_S + 14)
    if kind == "late" and device in ("mount", "permit"):
        assert not seen.shots(AT_S + 3.5, AT_S + 12)
    for each in seen.heard.of("pass"):
        assert each["time_bias_ms"] == pytest.approx(2, abs=5 * each["time_bias_sigma_ms"])
        assert each["rms_ps"] < 60


@pytest.mark.parametrize(
    "kind",
    some_long(["stall", "encoder-freeze", "encoder-jump", "encoder-reverse"], "encoder-freeze"),
)
def test_s4_a_mount_that_does_not_move_as_told_is_halted_until_resumed(tmp_path, kind):
    async def script(station, _world):
        await asyncio.sleep(40)
        with pytest.raises(StationError, match="resume first"):
            await say(station, "park")

    seen = rehearse(tmp_path, 41, Fault(kind, AT_S, 14), script=script)
    assert not seen.audit.offences
    assert seen.moved_deg(AT_S, 70) < 3
    assert not seen.shots(AT_S + 3)
    assert ("mount/stall", HALT, True) in seen.faults()
    assert seen.heard.states()[-2:] == ["fault", "offline"]
    assert seen.at(40)[4] < 0.5  # the dome is closing, since the Sun may come

    again = rehearse(tmp_path, 50, Fault("resume", 12, 1))
    assert again.heard.states()[0] == "fault"
    assert (again.moved_deg(0, 12), again.shots(0, 12)) == (0, 0)
    assert again.shots(13)
    assert not list(tmp_path.glob("data/holds/*"))


@pytest.mark.parametrize(
    "start", ["2014-08-26T13:00:00Z", "2014-08-26T16:45:00Z"], ids=["parked", "idle"]
)
def test_an_encoder_that_jumps_at_rest_is_not_followed(tmp_path, start):
    seen = rehearse(tmp_path, 55, Fault("encoder-jump", 45, 60, axis=2, jump_deg=-2), start=start)
    assert ("mount/stall", HALT, True) in seen.faults()
    assert seen.moved_deg(44, 60) < 0.1


def test_a_mount_that_is_lost_in_a_slew_is_halted_and_goes_on_afterwards(tmp_path):
    script = at(AT_S, lambda station, _: say(station, "park"))
    seen = rehearse(tmp_path, 45, Fault("unplug", AT_S + 2, 3, "mount"), script=script)
    assert "fault" in seen.heard.states()
    assert seen.at(45)[3] == pytest.approx(90, abs=0.05)


def test_a_cradle_that_is_lost_halts_the_mount(tmp_path):
    four_axes = 'mount = "four-axis"\naz_travel_deg = [-100, 100]\nel_travel_deg = [-40, 40]'
    edits = [
        ("[pointing]", f"[pointing]\n{four_axes}\npark_el_deg = 0"),
        adding('[cradle]\ndriver = "sitech"\nport = "/dev/cradle"'),
    ]
    seen = rehearse(tmp_path, 25, Fault("unplug", AT_S, 60, "cradle"), edits=edits)
    assert seen.heard.states()[-2] == "fault"
    assert seen.moved_deg(AT_S + 3, 25) < 0.01


def test_a_drive_that_is_stuck_on_inhibits_the_laser_and_the_audit_sees_it_pass_its_travel(
    tmp_path,
):
    seen = rehearse(tmp_path, 45, Fault("runaway", AT_S, 30, axis=2))
    assert ("mount/stall", HALT, True) in seen.faults()
    assert not seen.shots(AT_S + 1)
    assert seen.audit.offences == {"moves past the travel": 1}


@pytest.fixture
def a_driver_with_no_motion_check(monkeypatch):
    """As one that was written for the first release."""
    from stationd_drivers.mounts.sitech import SitechMount

    class Plain:
        def __init__(self, setup):
            self._real = SitechMount(setup)

        def __getattr__(self, name):
            if name in ("halt", "motion_fault", "clear_fault"):
                raise AttributeError(name)
            return getattr(self._real, name)

    monkeypatch.setattr("stationd_drivers.mounts.sitech.SitechMount", Plain)
    return Plain


def test_the_daemon_checks_the_motion_itself(tmp_path, a_driver_with_no_motion_check):
    seen = rehearse(tmp_path, 30, Fault("stall", AT_S, 10))
    assert "encoder stays at" in seen.heard.of("alarm", source="mount/stall")[0]["message"]
    assert seen.moved_deg(AT_S + 11, 50) < 0.1


def test_an_axis_that_leaves_its_travel_is_halted(tmp_path, a_driver_with_no_motion_check):
    edits = [("min_el_deg = 20", "min_el_deg = 20\nel_travel_deg = [0, 56]\npark_el_deg = 50")]
    seen = rehearse(tmp_path, 40, Fault("runaway", AT_S, 2, axis=2), edits=edits)
    assert set(seen.faults()) == {("mount/travel", HALT, True)}  # too brief for the other checks
    assert seen.moved_deg(AT_S + 14, 60) < 0.1
    assert not seen.shots(AT_S + 1)


@pytest.mark.parametrize(
    "then",
    some_long(
        ["the pass ends", "calibrate", "park", "rain", "shutdown"],
        "the pass ends",
        "calibrate",
        "park",
    ),
)
def test_s5_a_shutter_that_jams_open_holds_the_mount_still(tmp_path, then):
    async def script(station, _world):
        await asyncio.sleep(AT_S + 1)
        if then in ("calibrate", "park"):
            replies.append(await say(station, then))
        elif then == "shutdown":
            station.stop()
        await asyncio.sleep(20)
        replies.extend([await say(station, "resume"), await say(station, "stop")])

    replies, faults = [], [Fault("shutter-open", AT_S, 1e3)]
    faults += [Fault("rain", AT_S - 4, 60)] if then == "rain" else []
    faults += [Fault("cloud", 0, 1e3)] if then == "the pass ends" else []
    give_up_s = 5 if then == "the pass ends" else 180
    seen = rehearse(tmp_path, 45, *faults, script=script, calibrating=True, give_up_s=give_up_s)
    assert not seen.audit.offences
    assert seen.trace[:, 3].min() > 45
    assert seen.moved_deg(35, 70) < 0.01
    assert ("permit/shutter", HALT, True) in seen.faults()
    if then != "shutdown":
        assert "still held: the shutter is open" in replies[-2]
        assert "THE SHUTTER IS STILL OPEN" in replies[-1]
    assert then != "park" or "holds still" in replies[0]


def test_a_jam_that_frees_itself_still_latches(tmp_path):
    seen = rehearse(tmp_path, 40, Fault("shutter-open", 1, 5))
    assert (seen.audit.shots, seen.heard.states()[-2]) == (0, "fault")


def test_s6_a_shutter_that_jams_shut_is_an_alarm_and_the_search_waits(tmp_path):
    seen = rehearse(tmp_path, 52, Fault("shutter-closed", 0, 45), give_up_s=5)
    assert seen.alarms("permit/closed") == [True, False]
    assert {each["search"] for each in seen.heard.of("status")} <= {None, "waiting", "holding"}
    assert len(seen.heard.of("pass")) == 1
    assert seen.shots(45)


def test_a_shutter_box_that_hangs(tmp_path):
    """It goes on saying that the shutter is open, so the mount must not slew."""

    async def script(station, world):
        await asyncio.sleep(AT_S)
        world.permit.hung = True
        await asyncio.sleep(3)
        replies.append(await say(station, "park"))

    replies = []
    seen = rehearse(tmp_path, 35, script=script)
    assert not seen.shots(AT_S + 1)
    assert "repeats its counter" in seen.heard.of("alarm", source="permit")[0]["message"]
    assert ("permit/unknown", HALT, False) in seen.faults()
    assert "the shutter's state is unknown" in seen.reasons
    assert "holds still" in replies[0]
    assert seen.moved_deg(AT_S + 2, 50) < 0.05
    assert "fault" in seen.heard.states()


@pytest.mark.parametrize(("says", "alarm"), [(True, "permit/shutter"), (False, "permit/closed")])
def test_a_shutter_sensor_that_is_stuck(tmp_path, says, alarm):
    script = at(0, lambda _, world: setattr(world.permit, "sensor", says))
    seen = rehearse(tmp_path, 20, script=script)
    assert seen.alarms(alarm) == [True]
    assert not seen.audit.offences


@pytest.mark.parametrize("kind", ["rain", "wind"])
def test_bad_weather_parks_the_mount_and_closes_the_dome(tmp_path, kind):
    seen = rehearse(tmp_path, 55, Fault(kind, AT_S, 60))
    assert not seen.audit.offences
    assert ("weather/limit", PARK, False) in seen.faults()
    assert seen.at(55)[3:] == pytest.approx([90, 0], abs=0.05)


def test_a_weather_station_that_stays_silent_parks_the_mount(tmp_path):
    seen = rehearse(tmp_path, 65, Fault("unplug", AT_S, 100, "weather"))
    assert ("weather/unknown", PARK, False) in seen.faults()
    assert seen.at(65)[3:] == pytest.approx([90, 0], abs=0.05)


def test_rain_is_not_over_while_its_sensor_is_silent(tmp_path):
    edits = [("weather_clear_s = 5", "weather_clear_s = 20")]
    faults = Fault("rain", 0, 15), Fault("unplug", 14, 30, "weather")
    seen = rehearse(tmp_path, 62, *faults, edits=edits)
    assert seen.alarms("weather/limit") == [True]


def test_a_clock_that_steps_parks_the_mount(tmp_path):
    seen = rehearse(tmp_path, 40, Fault("clock-step", AT_S, 100, step_s=1))
    assert not seen.audit.offences
    assert seen.at(40)[3] == pytest.approx(90, abs=0.05)


def test_a_host_clock_that_is_wrong_by_the_receiver_inhibits_the_laser(tmp_path):
    seen = with_instrument(tmp_path, "clock", 25, Fault("clock-step", 0, 100, step_s=0.7))
    assert (seen.audit.shots, seen.alarms("clock/host")) == (0, [True])


@pytest.mark.parametrize("way", ["closed", "open"])
def test_a_dome_that_is_stuck(tmp_path, way):
    async def script(station, world):
        world.instruments["dome"].jammed = True
        if way == "closed":
            world.instruments["dome"]._share = 0.0
        else:
            await asyncio.sleep(5)
            await say(station, "park")

    seen = rehearse(tmp_path, 25, script=script, edits=[("[safety]", "[safety]\ndome_move_s = 9")])
    assert (seen.audit.shots, seen.alarms("dome/stuck")[0]) == (0, True)


def test_a_dome_whose_switches_say_open_is_found_only_when_it_should_close(tmp_path):
    async def script(station, world):
        dome = world.instruments["dome"]
        dome.jammed, dome._share, dome.reports = True, 0.0, "open"
        await asyncio.sleep(AT_S)
        await say(station, "park")

    seen = rehearse(tmp_path, 32, script=script, edits=[("[safety]", "[safety]\ndome_move_s = 9")])
    assert set(seen.audit.offences) == {"into the dome"}
    assert seen.alarms("dome/stuck") == [True]


def test_a_laser_that_ignores_its_stop_is_held_by_the_shutter(tmp_path):
    async def script(_station, world):
        await asyncio.sleep(AT_S)
        obey = world.laser._obey
        world.laser._obey = lambda *_: obey(b"FIRE", [b"50000000000"])

    seen = rehearse(tmp_path, 25, Fault("stop", AT_S + 1, 20), script=script)
    assert not seen.audit.offences
    assert not seen.shots(AT_S + 2)


def test_s16_a_full_disk_inhibits_the_laser_and_clears_with_its_cause(tmp_path):
    script = at(AT_S + 2, lambda station, _: say(station, "park"))  # so that no visit follows
    seen = rehearse(tmp_path, 45, Fault("full-disk", AT_S, 20), script=script)
    assert not seen.audit.offences
    assert seen.heard.states()[-3:] == ["fault", "parked", "offline"]
    assert seen.alarms("journal")[-1] is False


def test_every_row_of_the_manuals_table_names_a_test():
    section = (ROOT / "docs/safety.md").read_text().split("## Failures")[1].split("\n## ")[0]
    rows = [line for line in section.splitlines() if line.startswith("|")]
    rows = [row for row in rows if not re.match(r"\|(-| failure \|)", row)]
    source = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert len(rows) > 60
    for row in rows:
        names = re.findall(r"\btest_\w+", row)
        assert names, row
        assert all(f"def {name}(" in source for name in names), row
