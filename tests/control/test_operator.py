"""The operator's commands, reloading, and a daemon that is frozen or killed."""

import asyncio
import json
import math
import signal
import stat
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import pytest

from stationd.cli.ctl import ask
from stationd.errors import StationError
from stationd.runtime import sockets
from stationd.simulation.setup import SimOptions, prepare
from stationd_sim.wire import Pty, serve_on_loopback
from stationd_sim.world import REAL_STEP_S, World
from tests.control.week import small_config, with_targets
from tests.safety.test_interlocks import NOW, lares, reasons
from tests.support import ROOT, cli, eventually
from tests.support import command as request_for


def test_a_stop_halts_a_slew_and_outlasts_a_restart(tmp_path):
    async def stop(station, world):
        await asyncio.sleep(15)
        await station.commands.obey(request_for("park"))
        await asyncio.sleep(3)
        await station.commands.obey(request_for("stop"))
        await asyncio.sleep(6)
        halted.append(world.pointing_deg())
        await asyncio.sleep(10)
        halted.append(world.pointing_deg())
        with pytest.raises(StationError, match="resume it first"):
            await station.commands.obey(request_for("track", "lares"))

    async def resume(station, world):
        await asyncio.sleep(20)
        assert world.shots == 0
        await station.commands.obey(request_for("resume"))

    halted = []
    heard, _ = lares(tmp_path, 36, script=stop)
    assert math.dist(*halted) < 0.01
    assert halted[0][1] < 80  # short of the park position
    assert heard.states()[-3:] == ["parked", "stopped", "offline"]
    heard, audit = lares(tmp_path, 45, script=resume)
    assert heard.states()[0] == "stopped"
    assert audit.shots


def test_track_offset_and_calibrate(tmp_path):
    async def script(station, _world):
        await asyncio.sleep(15)
        with pytest.raises(StationError, match="not one of the station's targets"):
            await station.commands.obey(request_for("track", "moon"))
        await station.commands.obey(request_for("track", "22195"))
        await asyncio.sleep(40)
        before_deg = station.drive.commanded[1]
        await station.commands.obey(request_for("offset", el_arcsec=3600))
        await asyncio.sleep(0.2)
        assert station.drive.commanded[1] - before_deg == pytest.approx(1, abs=0.05)
        await station.commands.obey(request_for("offset"))
        await station.commands.obey(request_for("calibrate"))

    targets = {"LAGEOS 2": "", "STARLETTE": "priority = 1"}
    heard, audit = with_targets(
        tmp_path, targets, "2014-08-27T17:55:00Z", 190, script, calibrating=True
    )
    assert [each["target"] for each in heard.of("pass")] == ["STARLETTE", "LAGEOS 2"]
    assert heard.of("calibration")
    assert heard.of("status", state="tracking")[-1]["time"] > heard.of("calibration")[-1]["time"]
    assert not audit.offences


def test_a_calibration_between_passes_leaves_no_pass(tmp_path):
    async def script(station, _world):
        await asyncio.sleep(2)
        await station.commands.obey(request_for("calibrate"))

    heard, _ = with_targets(
        tmp_path, {"LARES": ""}, "2014-08-26T13:00:00Z", 75, script, calibrating=True
    )
    assert (len(heard.of("calibration")), heard.of("pass"), heard.of("alarm")) == (1, [], [])
    assert not list(tmp_path.glob("data/journal/*"))


def test_a_reload_takes_what_it_can_and_a_bad_one_nothing(tmp_path):
    async def script(station, world):
        path = tmp_path / "small.toml"
        text = path.read_text()
        for bad in text + "nonsense", text.replace("LARES", "NOSUCH"), text + "frequency_hz = 4e8":
            path.write_text(bad)
            with pytest.raises(StationError, match="the old config stays"):
                await station.commands.obey(request_for("reload"))
        await asyncio.sleep(15)
        assert world.shots
        path.write_text(text.replace("[safety]", "[safety]\nmin_el_deg = 80"))
        station.commands.hang_up()

    heard, audit = lares(tmp_path, 25, script=script)
    assert audit.last_shot_s < 15.5
    assert "below the elevation limit" in reasons(heard)


DAEMON = """
import asyncio, json, sys, time
from pathlib import Path
from stationd.simulation.run import _on_ports
from stationd.simulation.setup import SimOptions, prepare
from stationd.control.daemon import start as daemon
from stationd.control.health.instruments import Instruments
from stationd.config.live import LiveConfig
from stationd.runtime.host import Host
from stationd.earth.instant import Instant
from stationd.runtime.clock import SetClock
from stationd.runtime.executor import InlineExecutor

config, out, start, ports, origin_s = json.loads(sys.argv[1])
sim = prepare(SimOptions(Path(config), start=Instant(start), out=Path(out)))
clock = SetClock(sim.scenario.start, time.monotonic, origin_s)
instruments = Instruments(_on_ports(sim.config, ports), clock)
live = LiveConfig(sim.config, lambda: _on_ports(sim.reread(), ports))
host, outlets = Host(clock, InlineExecutor()), daemon.Outlets(None, None)
with daemon.assemble(host, live, sim.targets, instruments, outlets) as station:
    asyncio.run(daemon.serve(station))
"""


@contextmanager
def world_in_a_thread(scenario):
    """It has to outlive the daemon, so as to see what the laser does then."""
    found, done, origin_s = [], threading.Event(), time.monotonic()

    async def serve():
        world, ports = World(scenario, lambda: time.monotonic() - origin_s), {}
        for name, each in world.instruments.items():
            on_tcp = name in ("timer", "adsb")
            ports[name] = (await serve_on_loopback(each))[1] if on_tcp else Pty(each).path
        running = asyncio.create_task(world.run(REAL_STEP_S))
        found.extend([world, ports, origin_s])
        await asyncio.to_thread(done.wait)
        running.cancel()

    thread = threading.Thread(target=asyncio.run, args=[serve()])
    thread.start()
    try:
        yield eventually(lambda: found)
    finally:
        done.set()
        thread.join()


def test_a_real_daemon_takes_commands_and_stops_firing_when_frozen_or_killed(tmp_path):
    config, out = small_config(tmp_path, {"LARES": ""}), tmp_path / ("deep" * 25)
    sim, path = prepare(SimOptions(config, start=NOW, out=out)), out / sockets.NAME
    with world_in_a_thread(sim.scenario) as (world, ports, origin_s):
        given = json.dumps([str(config), str(out), NOW.ps, ports, origin_s])
        with subprocess.Popen(
            [sys.executable, "-c", DAEMON, given], cwd=ROOT, stdout=subprocess.DEVNULL
        ) as daemon:

            def firing_ends_within_half_a_second(act):
                shots = world.shots
                eventually(lambda: world.shots > shots + 5)
                act()
                acted_s = time.monotonic() - origin_s
                time.sleep(1.0)  # long enough for a fault to show; a slow machine cannot fail it
                assert world.audit.last_shot_s - acted_s < 0.5

            try:
                firing_ends_within_half_a_second(lambda: daemon.send_signal(signal.SIGSTOP))
                daemon.send_signal(signal.SIGCONT)
                assert stat.S_IMODE(path.stat().st_mode) == 0o660
                with sockets.connected(path, 30) as client:
                    client.sendall(b'{"command": "fire"}\n')
                    assert b'"ok":false' in client.recv(1000)
                firing_ends_within_half_a_second(lambda: ask(out, False, command="stop"))
                assert "emergency stop" in cli("ctl", "status", "--socket", out).stdout
                config.write_text("nonsense")
                daemon.send_signal(signal.SIGHUP)
                eventually(lambda: "config" in ask(out, False, command="status")["alarms"])
                ask(out, False, command="resume")
                firing_ends_within_half_a_second(daemon.kill)
            finally:
                daemon.kill()
    assert not world.audit.offences
    with pytest.raises(StationError, match="no stationd answers"):
        ask(out, False, command="status")
