"""What outlasts a restart, what else obeys the stop, and what `ctl` finds."""

import asyncio
import json
import os
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stationd.config.load import load_config
from stationd.control.health.faults import Action, saved_faults
from stationd.control.health.saved_holds import read_holds
from stationd.control.operator import lock as mount_lock
from stationd.errors import StationError
from stationd.store.folder import claim
from stationd_sim.faults.file import Fault
from tests.control.week import small_config
from tests.safety.rehearsal import AT_S, at, rehearse, say
from tests.support import ROOT, cli, eventually, refusal, rows, running, write


def test_s11_the_dome_stays_through_a_stop_and_closes_before_the_daemon_exits(tmp_path):
    seen = rehearse(tmp_path, 30, Fault("stop", AT_S, 1e3))
    assert (seen.at(30)[4], seen.trace[-1, 4]) == (1, 0)
    assert not seen.audit.offences


def test_a_stop_names_the_station_and_gives_the_sensed_shutter(tmp_path):
    async def stop(station, _world):
        replies.append(await say(station, "stop"))

    replies = []
    rehearse(tmp_path, AT_S + 2, script=at(AT_S, stop))
    assert "week" in replies[0]
    assert "the shutter is closed" in replies[0]


@pytest.mark.parametrize(("hold", "lasts"), [("rain", False), ("park", True), ("clock-step", True)])
def test_s12_a_hold_outlasts_a_kill(tmp_path, hold, lasts):
    async def script(station, _world):
        await asyncio.sleep(2)
        if hold == "park":
            await say(station, "park")
        await asyncio.sleep(12)
        on_disk.update({path: path.read_bytes() for path in tmp_path.glob("data/holds/*")})

    on_disk, edits = {}, [("weather_clear_s = 5", "weather_clear_s = 25")]
    faults = [] if hold == "park" else [Fault(hold, 2, 100)]
    rehearse(tmp_path, 15, *faults, script=script, edits=edits)
    assert len(on_disk) == 1  # before the daemon ended, so a kill would have left it too
    again = rehearse(tmp_path, 72, Fault("resume", 30 if lasts else 1, 1), edits=edits)
    assert (again.shots(0, 25), again.at(24)[4]) == (0, 0)
    assert again.shots(25)
    assert not list(tmp_path.glob("data/holds/*"))


@given(st.binary(max_size=200) | st.text().map(lambda t: b"stationd hold 1\n" + t.encode()))
def test_a_hold_that_cannot_be_understood_still_halts_the_mount(tmp_path, data):
    (tmp_path / "holds").mkdir(exist_ok=True)
    (tmp_path / "holds/of.a-later-version.hold").write_bytes(data)
    ((fault, cause),) = saved_faults(read_holds(tmp_path)).items()
    assert (fault.action, fault.latches, cause.isprintable()) == (Action.HALT, True, True)
    assert cause


def test_a_hold_that_cannot_be_saved_is_an_alarm_and_still_holds(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/holds").touch()
    seen = rehearse(tmp_path, 15, script=at(1, lambda station, _: say(station, "park")))
    assert (seen.alarms("holds"), seen.audit.shots) == ([True], 0)


@pytest.fixture
def rotator(tmp_path):
    """A config whose mount is a simulated GS-232 in a process of its own."""
    folder = tmp_path / "mystation"
    folder.mkdir()
    text = f"""
        station = {{ name = "roof", lat_deg = 47, lon_deg = 15, height_m = 500 }}
        predictions = {{ paths = ["{ROOT}/configs/demo.tle"], max_tle_age_days = 36500 }}
        targets = [{{ name = "LAGEOS 1", min_el_deg = 90 }}]
        pointing = {{ az_travel_deg = [0, 450], on_target_deg = 3, park_wait_s = 0 }}
        mount = {{ driver = "gs232b", port = "{tmp_path}/rotator" }}
        zeromq = {{ endpoint = "" }}
    """
    with running("instrument", "gs232b", "--link", tmp_path / "rotator", stdout=subprocess.PIPE):
        eventually((tmp_path / "rotator").exists)
        yield write(folder / "rotator.toml", [text])


def test_s9_a_sweep_obeys_the_stop_the_lock_and_a_latched_fault(rotator):
    data_dir = rotator.parent / "stationd-data"
    with running("sweep", rotator, stderr=subprocess.PIPE) as sweep:
        eventually((data_dir / "ctl.sock").exists)
        assert "sweep of roof" in cli("ctl", "stop", cwd=rotator.parent).stdout
        assert "emergency stop" in sweep.communicate()[1] or "STOPPED" in sweep.stderr.read()
        assert sweep.returncode == 1
    assert "the station is stopped" in refusal("sweep", rotator)
    (data_dir / "STOPPED").unlink()
    with claim(data_dir):
        assert "a running stationd has the mount" in refusal("sweep", rotator)
    (data_dir / "holds").mkdir()
    write(data_dir / "holds/permit.shutter.hold", ["stationd hold 1", "the shutter is open"])
    assert "the mount is halted: the shutter is open" in refusal("sweep", rotator)


def test_the_services_stop_holds_when_its_config_is_used_by_hand(tmp_path, monkeypatch):
    monkeypatch.setattr(mount_lock, "SERVICE_CONFIG_DIR", tmp_path)
    monkeypatch.setattr(mount_lock, "SERVICE_DATA_DIR", tmp_path / "state")
    (tmp_path / "state").mkdir()
    (tmp_path / "state/STOPPED").touch()
    folder = mount_lock.service_data_dir(load_config(small_config(tmp_path, {"LARES": ""})))
    with pytest.raises(StationError, match="stopped"), mount_lock.locked(folder):
        pass


def test_s10_ctl_finds_the_daemon_and_names_it_and_s8_a_dead_worker_is_replaced(rotator, tmp_path):
    import psutil

    def status():
        return json.loads(cli("ctl", "status", "--json", cwd="/").stdout or "{}")

    (tmp_path / "stationd-sim").mkdir()  # left by a rehearsal
    with running(
        "run", "mystation/rotator.toml", cwd=tmp_path, stderr=subprocess.DEVNULL
    ) as daemon:
        assert eventually(status)["station"] == "roof"
        children = psutil.Process(daemon.pid).children()
        os.kill(next(p.pid for p in children if "spawn_main" in " ".join(p.cmdline())), 9)
        eventually(lambda: "worker" in status()["alarms"])
        assert "reloaded" in cli("ctl", "reload", cwd=tmp_path).stdout
        assert "stopped roof" in cli("ctl", "stop", cwd=tmp_path).stdout
        assert status()["state"] == "stopped"
        daemon.terminate()
        assert daemon.wait() == 0
    assert "no stationd answers" in cli("ctl", "stop", cwd=tmp_path).stderr


def test_s17_what_is_not_checked_is_named(tmp_path):
    no_feed = '[adsb]\ndriver = "sbs1"\nport', "# port"
    wide = "[pointing]", "[pointing]\non_target_deg = 30"
    undated = "[predictions]", "[predictions]\nmax_tle_age_days = 36500"
    seen = rehearse(tmp_path, 3, edits=[no_feed, wide, undated])
    shown = seen.heard.of("status")[-1]["unchecked"]
    found = rows("check", tmp_path / "small.toml")
    assert shown == [each["detail"] for each in found if each["item"] == "safety"]
    assert "aircraft are not checked" in shown[0]
    assert any("30° off its target" in each for each in shown)
