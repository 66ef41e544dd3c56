"""The daemon as a process that is killed, starved of disk, hung, or cut off from its broker."""

import asyncio
import json
import os
import random
import resource
import signal
import socket
import subprocess
import sys
import time
from collections import defaultdict
from subprocess import DEVNULL, PIPE

import pytest

from stationd.control.results import recovery
from stationd.control.visit.journal import VisitJournal
from stationd.earth.instant import Instant
from stationd.store.journal import Journal, Kind
from tests.crashes import contents, counted, filed, journalled
from tests.support import (
    LARES_HIGH,
    cli,
    eventually,
    mqtt_subscriber,
    rows,
    run_virtual,
    running,
)

START = Instant.parse(LARES_HIGH)


def sim(folder, after_s, duration_s, *more):
    when = "--start", START.plus(after_s).iso(0), "--duration", duration_s
    return "sim", "--target", "LARES", *when, "--out", folder, "--pub", "tcp://127.0.0.1:*", *more


@pytest.mark.timeout(3600)
@pytest.mark.parametrize("kills", [2, pytest.param(100, marks=pytest.mark.long)])
def test_killed_at_random_moments_every_event_is_filed_once(tmp_path, mosquitto, kills):
    """Each run first has the last one's journal to finish, so kills fall on that too."""
    chance, folders = random.Random(kills), [tmp_path / str(n) for n in range(0, kills, 10)]
    outside, broken = ("--mqtt", mosquitto.url), 0
    with mqtt_subscriber(mosquitto.port) as heard:
        for index in range(kills):
            folder, after_s = folders[index // 10], index % 10 * 20
            command = sim(folder, after_s, 15, "--seed", index, *outside)
            with running(*command, stdout=DEVNULL, stderr=PIPE) as daemon:
                # Its first, and those before its first shot and before its files are written.
                cue = chance.choice(["starting", "permit granted", "permit granted", "stopping"])
                assert any(f'"{cue}"' in line for line in daemon.stderr)
                time.sleep(chance.uniform(0, 0.4 if cue == "starting" else 0.15))
            broken += sum(map(recovery.has_work_left, recovery.journal_places(folder))) > 0
        for folder in folders:
            assert cli(*sim(folder, 3600, 1, *outside)).returncode == 0
        files = {str(path) for path in tmp_path.rglob("*.frd")}
        eventually(lambda: files <= announced(heard))
    for folder in folders:
        assert filed(folder) == journalled(folder)
        assert {*filed(folder).values(), *counted(folder).values()} <= {1}
        assert not any(name.endswith(".part") for name in contents(folder))
        assert not any(map(recovery.has_work_left, recovery.journal_places(folder)))
    print(f"{kills} kills, {broken} left work undone; {sum(len(filed(f)) for f in folders)} events")


def announced(heard):
    passes = (json.loads(each.payload) for each in heard if each.topic.endswith("/pass"))
    return {name for each in passes for name in each["files"]}


@pytest.mark.long
def test_killed_in_real_time_and_recovered_by_hand(tmp_path):
    with running(*sim(tmp_path, 0, 60, "--speed", 1, "--json"), stdout=PIPE) as daemon:
        assert any(json.loads(line).get("used", 0) > 40 for line in daemon.stdout)
    assert rows("recover", tmp_path)[-1]["returns"] > 30
    assert filed(tmp_path) == journalled(tmp_path)


def test_no_record_waits_over_a_fifth_of_a_second_for_the_disk(tmp_path, monkeypatch):
    """With the cuts in the tests of recovery, this bounds what a loss of power can take."""
    journal, written, waits_s = Journal(tmp_path, "pass"), [], []
    monkeypatch.setattr(os, "fdatasync", lambda _: None)

    class SlowDisk:
        async def wait_on(self, job):
            covered, written[:] = written[:], []
            job()
            await asyncio.sleep(0.09)
            waits_s.extend(asyncio.get_running_loop().time() - each for each in covered)

    async def main():
        log, chance = VisitJournal(journal, SlowDisk()), random.Random(0)

        async def keep_syncing():
            while True:
                await log.sync()

        syncing = asyncio.create_task(keep_syncing())
        for _ in range(500):
            await asyncio.sleep(chance.expovariate(20))
            log.write(Kind.SHOTS, bytes(8))
            written.append(asyncio.get_running_loop().time())
        await asyncio.sleep(1)
        syncing.cancel()
        await log.close()

    run_virtual(main)
    assert len(waits_s) == 500
    assert max(waits_s) <= 0.2


@pytest.mark.parametrize("pass_s", [24, pytest.param(480, marks=pytest.mark.long)])
def test_a_broker_down_for_a_whole_pass_and_a_restart_loses_nothing(tmp_path, mosquitto, pass_s):
    with mqtt_subscriber(mosquitto.port, "keeper"):
        pass
    mosquitto.stop()
    with (tmp_path / "mosquitto.conf").open("a") as settings:
        settings.write("max_queued_messages 100000\n")
    folder, outside, printed = tmp_path / "data", ("--mqtt", mosquitto.url), []
    for after_s in 0, pass_s // 2 + 5:
        printed += rows(*sim(folder, after_s, pass_s // 2, *outside))
    mosquitto.start()
    printed += rows(*sim(folder, 3600, 60, *outside))
    with mqtt_subscriber(mosquitto.port, "keeper") as heard:
        eventually(lambda: all(each in payloads(heard) for each in printed))
    numbers, runs = defaultdict(list), []
    for each in payloads(heard):
        numbers[each["run"], each["kind"]].append(each["seq"])
        runs.append(each["run"])
    for seen in numbers.values():
        assert list(dict.fromkeys(seen)) == list(range(1, max(seen) + 1))
    assert runs == sorted(runs, key=runs.index)
    before, after = (each for each in printed if each["kind"] == "pass")
    assert runs.index(before["run"]) < runs.index(after["run"])
    for summary in before, after:  # the last count ends with the pass, too late to be published
        assert max(numbers[summary["run"], "doppler"]) >= summary["counts"] - 1 > 0
    print(f"{len(runs)} messages")


def payloads(heard):
    return [
        json.loads(each.payload)
        for each in heard
        if each.qos and not each.topic.endswith("/status")
    ]


def test_refused_writes_raise_alarms_and_lose_nothing_that_was_journalled(tmp_path):
    """A limit on the size of files stands in for a full disk, for the outbox too."""

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    with socket.socket() as unheard, (tmp_path / "log").open("w") as log:
        unheard.bind(("127.0.0.1", 0))
        command = sim(tmp_path, 0, 30, "--mqtt", f"mqtt://127.0.0.1:{unheard.getsockname()[1]}")
        log.write(" " * 20_000)
        log.flush()
        env = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        options = {"stdout": PIPE, "stderr": log, "preexec_fn": limit, "env": env}
        with running(*command, "--json", **options) as daemon:
            printed = [json.loads(line) for line in daemon.stdout]
            assert daemon.wait() == 0
    assert {each.get("source") for each in printed} >= {"journal", "outbox"}
    assert filed(tmp_path) == journalled(tmp_path)
    events = sum(each["events"] for each in printed if each["kind"] == "pass")
    assert 30 < events == len(filed(tmp_path)) < 200


HANGS = """
import signal, sys, threading
from stationd.cli.main import main
from stationd.control.daemon.tick import ControlLoop
from stationd.runtime.systemd import notify

def hang(*_):
    notify("HUNG")
    threading.Event().wait()

signal.signal(signal.SIGUSR1, lambda *_: setattr(ControlLoop, "_tick", hang))
main()
"""


def test_a_hung_control_loop_stops_the_watchdogs_pings(tmp_path, mosquitto):
    command = [sys.executable, "-c", HANGS, *map(str, sim(tmp_path, 3600, 600, "--speed", 1))]
    command += ["--mqtt", mosquitto.url]
    env = os.environ | {"NOTIFY_SOCKET": str(tmp_path / "notify")}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(env["NOTIFY_SOCKET"])
        systemd.settimeout(90)
        with subprocess.Popen(command, env=env, stdout=DEVNULL, stderr=DEVNULL) as daemon:
            try:
                heard = iter(lambda: systemd.recv(64), None)
                assert [next(heard) for _ in range(3)] == [b"READY=1", *[b"WATCHDOG=1"] * 2]
                daemon.send_signal(signal.SIGUSR1)
                assert b"HUNG" in heard
                systemd.settimeout(2.5)
                with pytest.raises(TimeoutError):
                    next(heard)
                assert daemon.poll() is None
            finally:
                daemon.kill()
