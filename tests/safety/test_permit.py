"""Each of the permit's checks, in a situation that calls for it."""

import asyncio
import os
import time

import pytest

from stationd.control.schedule.targets import ScheduledTarget, merge_targets
from stationd_sim.faults.file import Fault
from tests.safety.rehearsal import AT_S, EVERY_INSTRUMENT, adding, at, edited, rehearse, say
from tests.support import demo_forecast, rows, write

NO_DOME = ('[dome]\ndriver = "simulated"\nport', "# port")


def is_withheld(seen, reason, from_s=0):
    assert not seen.audit.offences, seen.audit.verdict()
    assert not seen.shots(from_s)
    assert reason in seen.reasons


def test_the_emergency_stop(tmp_path):
    seen = rehearse(tmp_path, 26, Fault("stop", AT_S, 60))
    is_withheld(seen, "emergency stop", AT_S + 1)
    statuses = seen.heard.of("status", state="stopped")
    assert statuses[0]["permit_reasons"] == ["the operator's emergency stop"]


def test_the_wait_for_the_rise(tmp_path):
    """The mount is on its mark, and the timers are synchronised a second ahead."""
    seen = rehearse(tmp_path, 45, start="2014-08-26T16:50:40Z")
    assert seen.audit.shots
    assert "the station's state is slewing" in seen.reasons
    assert not seen.heard.of("status", permit=True, state="slewing")


def test_no_pps(tmp_path):
    is_withheld(rehearse(tmp_path, 18, Fault("lost-pps", 0, 60)), "not synchronised")


def test_an_instrument_that_has_not_answered_yet(tmp_path, monkeypatch):
    monkeypatch.setattr("stationd_sim.drivers.SimulatedAttenuator.run", lambda _: asyncio.sleep(99))
    seen = rehearse(tmp_path, 18, edits=[adding(EVERY_INSTRUMENT)])
    is_withheld(seen, "attenuator has not answered yet")


def test_old_encoder_readings(tmp_path, monkeypatch):
    """A slow line's readings are good enough to steer by, and not to fire by."""
    monkeypatch.setattr("stationd_drivers.mounts.sitech.SitechMount.command_hz", 1.0)
    seen = rehearse(tmp_path, 20, edits=[("[pointing]", "[pointing]\non_target_deg = 2")])
    assert "the mount's position is unknown" in seen.reasons
    assert 0 < seen.shots(AT_S, 20) < 0.9 * 20 * (20 - AT_S)


def test_off_target(tmp_path):
    seen = rehearse(tmp_path, AT_S + 2, Fault("stall", AT_S, 60))
    is_withheld(seen, "off target", AT_S + 1)


@pytest.mark.parametrize("limit", ["elevation", "sun"])
def test_the_beams_limits(tmp_path, limit):
    key, reason = {
        "elevation": ("min_el_deg = 58", "below the elevation limit"),
        "sun": ("sun_clearance_deg = 120", "too near the Sun"),
    }[limit]
    is_withheld(rehearse(tmp_path, 18, edits=[("[safety]", f"[safety]\n{key}")]), reason)


def test_an_aircraft(tmp_path):
    seen = rehearse(tmp_path, 45, Fault("aircraft", AT_S))
    assert not seen.audit.offences, seen.audit.verdict()
    assert "is near the beam" in seen.reasons


def test_weather_that_was_never_heard(tmp_path):
    seen = rehearse(tmp_path, 15, Fault("silence", 0, 60, "weather"), edits=[NO_DOME])
    is_withheld(seen, "the weather station is silent")


def test_a_dome_that_is_closed(tmp_path):
    def shut(_station, world):
        world.instruments["dome"].jammed, world.instruments["dome"]._share = True, 0.5

    is_withheld(rehearse(tmp_path, 18, script=at(0, shut)), "the dome is not open")


def test_a_gnss_receiver_that_contradicts_the_host_in_a_pass(tmp_path):
    fault = Fault("late", AT_S, 60, "clock", late_s=0.7)
    seen = rehearse(tmp_path, 40, fault, edits=[adding(EVERY_INSTRUMENT)])
    is_withheld(seen, "the host clock is wrong", 30)


def test_a_go_flag_that_turns_to_no(tmp_path):
    """The receiver keeps the visit going, so only the permit stands in the way."""
    flag = write(tmp_path / "flag", ["lares 1200601 5987 5 go"])
    seen = rehearse(
        tmp_path,
        35,
        script=at(AT_S, lambda *_: write(flag, ["lares 1200601 5987 5 nogo"])),
        rules='go_file = "flag"\nfrequency_hz = 4e8',
        edits=[adding('[receiver]\ndriver = "rigctld"\nport = "socket://127.0.0.1:9"')],
    )
    assert seen.shots(0, AT_S)
    is_withheld(seen, "its go flag does not say go", AT_S + 6)


def test_the_targets_highest_elevation(tmp_path):
    seen = rehearse(
        tmp_path,
        18,
        rules="max_el_deg = 30\nfrequency_hz = 4e8",
        edits=[adding('[receiver]\ndriver = "rigctld"\nport = "socket://127.0.0.1:9"')],
    )
    is_withheld(seen, "above the target's elevation limit")


def reloading(folder, edit, replies):
    async def reload(station, _world):
        path = folder / "small.toml"
        path.write_text(edited(path.read_text(), [edit]))
        replies.append(await say(station, "reload"))

    return at(AT_S, reload)


@pytest.mark.parametrize(
    "edit",
    [
        ("laser = true", "laser = true\nmax_el_deg = 30"),
        ("laser = true", "laser = true\nmin_el_deg = 80"),
        ("laser = true", 'laser = true\ngo_file = "absent"'),
        ("laser = true", 'laser = true\nlight = "night"'),
        ("laser = true", "laser = false"),
        ('name = "LARES"', 'name = "LAGEOS 1"\nlight = "night"'),
    ],
    ids=["max_el_deg", "min_el_deg", "go_file", "light", "laser", "removed"],
)
def test_s13_what_a_reload_restricts_applies_at_once(tmp_path, edit):
    replies = []
    seen = rehearse(tmp_path, 32, script=reloading(tmp_path, edit, replies))
    assert seen.shots(0, AT_S)
    assert seen.audit.last_shot_s < AT_S + 0.1
    assert replies == ["reloaded"]
    assert "a reload of the config has restricted" in seen.reasons


def test_s13_a_reloaded_mask_holds_for_the_laser_at_once(tmp_path):
    replies, edit = [], ("horizon_mask = [[20, 20],", "horizon_mask = [[0, 80], [40, 80],")
    seen = rehearse(tmp_path, 22, script=reloading(tmp_path, edit, replies))
    is_withheld(seen, "below the horizon mask", AT_S + 0.5)
    assert "a restart is needed for [pointing]" in replies[0]


def test_a_reload_that_restricts_nothing_leaves_the_visit_alone(tmp_path):
    edit = "laser = true", "laser = true\npriority = 1"
    seen = rehearse(tmp_path, 22, script=reloading(tmp_path, edit, []))
    assert (len(seen.heard.of("pass")), seen.shots(AT_S, 20)) == (1, pytest.approx(80, abs=12))


TWICE = "max_el_deg = 30\n[[targets]]\nname = 38077\nlaser = true\nfrequency_hz = 4e8\n"
RECEIVER = adding('[receiver]\ndriver = "rigctld"\nport = "socket://127.0.0.1:9"')


def test_s14_a_satellite_listed_twice_is_one_target_with_the_strictest_limits(tmp_path):
    seen = rehearse(tmp_path, 18, rules=TWICE, edits=[RECEIVER])
    is_withheld(seen, "above the target's elevation limit")
    plan = rows("schedule", tmp_path / "small.toml", "--from", "2014-08-26T16:45", "--for", "30m")
    assert [(each["kind"], each["work"]) for each in plan] == [("visit", "laser and radio")]


def test_s14_two_downlinks_take_turns(tmp_path):
    async def script(station, _world):
        await asyncio.sleep(8)
        await say(station, "park")
        await asyncio.sleep(2)
        await say(station, "resume")

    rules = "frequency_hz = 1.45e8\n[[targets]]\nname = 38077\nfrequency_hz = 4.35e8"
    seen = rehearse(tmp_path, 20, script=script, rules=rules, edits=[RECEIVER])
    tuned_mhz = [
        round(each["tuned_hz"] / 1e6) for each in seen.heard.of("status") if each["tuned_hz"]
    ]
    assert (tuned_mhz[3], tuned_mhz[-1]) == (145, 435)


def flag_refusal(folder, *texts, age_s=0, lasts_s=86_400):
    from stationd.config.station import TargetSection
    from stationd.control.schedule.go_flags import refusal
    from stationd.runtime.clock import SystemClock

    tasks = []
    for number, text in enumerate(texts):
        path = folder / f"flag{number}"
        if text is not None:
            path.write_text(text)
            os.utime(path, (time.time() - age_s,) * 2)
        target_config = TargetSection(name="x", go_file=path, go_lasts_s=lasts_s)
        tasks.append(ScheduledTarget(target_config, demo_forecast()))
    return refusal(*merge_targets(tasks), SystemClock().now())


@pytest.mark.parametrize(
    "text",
    [
        "lares 1200601 5987 5 go\r\n",
        "\ufeff# from the mission\nGO",
        "another-spelling 1200601 5987 5 go",
        "LARES 0 0 5 go",
        "lares 38077 go",
    ],
)
def test_a_clear_go_for_this_satellite_is_a_go(tmp_path, text):
    assert flag_refusal(tmp_path, text) is None


@pytest.mark.parametrize(
    "text",
    [
        *("lares 1200601 5987 5 nogo", "no go", "do not go", "don't go", "go\nnogo", "", "\0go"),
        *("lares 1200601 5987 5 not go", "go" + " " * 100_000, None),
    ],
    ids=lambda text: repr(text)[:30],
)
def test_anything_else_is_a_no(tmp_path, text):
    assert flag_refusal(tmp_path, text)
    assert flag_refusal(tmp_path, "go", text)


@pytest.mark.parametrize(
    ("text", "age_s", "lasts_s", "why"),
    [
        ("icesat 0300201 8201 5 go", 0, 86_400, "another satellite's"),
        ("lares 0300201 5987 5 go", 0, 86_400, "another satellite's"),
        ("icesat 0 0 5 go", 0, 86_400, "another satellite's"),
        ("lares 1200601 5987 5 go", 3600, 86_400, "too old"),
        ("lares 1200601 5987 5 go", 310, 86_400, "too old"),
        ("lares 1200601 5987 5 go", 280, 86_400, None),
        ("lares 1200601 5987 5 go", 100, 60, "too old"),
        ("lares 1200601 5987 -5 go", 0, 86_400, "too old"),
        ("go", -3600, 86_400, "in the future"),
    ],
)
def test_s15_a_flag_must_be_this_satellites_and_fresh(tmp_path, text, age_s, lasts_s, why):
    found = flag_refusal(tmp_path, text, age_s=age_s, lasts_s=lasts_s)
    assert why in found if why else found is None
