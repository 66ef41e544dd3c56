"""`stationd run` under the seccomp filters of the shipped unit."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from select import select

import pytest

from tests.service import midnight
from tests.support import ROOT, STATIOND, cli, eventually, free_port, program, rows, write

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="seccomp is Linux's")

UNIT = ROOT / "systemd/stationd.service"


def confined(unit, *command):
    program("systemd-analyze")
    return [sys.executable, "-m", "tests.service.unit", unit, *command]


@contextmanager
def started(command, **options):
    with subprocess.Popen(list(map(str, command)), cwd=ROOT, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def write_station(folder, dome_port):
    elements, lon_deg, min_el_deg = midnight.pass_now(lasts_s=280)
    for name in "predictions", "archive", "run":
        (folder / name).mkdir()
    write(folder / "predictions/lares.tle", elements)
    wiring = folder, "localhost", dome_port, free_port()
    text = midnight.edited(midnight.example(), lon_deg, min_el_deg, *wiring)
    # The command fails if it could speak to systemd in the daemon's name.
    copy = ["sh", "-c", 'test -z "$NOTIFY_SOCKET" && cp "$0" "$1"', "{file}", f"{folder}/archive"]
    text = text.replace("127.0.0.1:5556", "127.0.0.1:*").replace("/run/readsb", str(folder))
    return write(folder / "station.toml", [text, "[upload]", f"command = {json.dumps(copy)}"])


def as_systemd_sets(folder):
    return os.environ | {
        "NOTIFY_SOCKET": str(folder / "notify"),
        "STATE_DIRECTORY": str(folder / "state"),
        "RUNTIME_DIRECTORY": str(folder / "run"),
    }


def test_s1_a_pass_under_the_units_filters(tmp_path):
    program("curl")
    dome_port, pipe = free_port(), subprocess.PIPE
    config, log = write_station(tmp_path, dome_port), tmp_path / "log"
    stand_ins = sys.executable, "-m", "tests.service.stand_ins", config, dome_port, 0, tmp_path
    with (
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
        started(stand_ins, stdout=pipe) as instruments,
        log.open("w") as journal,
    ):
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(90)
        assert instruments.stdout.readline() == "ready\n"
        command = confined(UNIT, *STATIOND, "run", config)
        with started(command, env=as_systemd_sets(tmp_path), stderr=journal) as daemon:
            eventually(lambda: daemon.poll() is not None or select([systemd], [], [], 0)[0])
            assert daemon.poll() is None, log.read_text()
            assert systemd.recv(64) == b"READY=1"
            assert systemd.recv(64) == b"WATCHDOG=1"
            assert "Seccomp:\t2" in Path(f"/proc/{daemon.pid}/status").read_text()
            daemon.send_signal(signal.SIGHUP)
            logged = map(json.loads, log.read_text().splitlines())
            endpoint = next(each["zeromq"] for each in logged if "zeromq" in each)
            with started([*STATIOND, "watch", "--sub", endpoint, "--json"], stdout=pipe) as watch:
                heard = map(json.loads, watch.stdout)
                for _ in range(4):
                    assert any(each["kind"] == "fix/satellite" for each in heard)
                assert cli("ctl", "park", "--socket", tmp_path / "run").returncode == 0
                summary = next(each for each in heard if each["kind"] == "pass")
            eventually(lambda: log.read_text().count('"uploaded"') == 2)
            daemon.terminate()
            assert daemon.wait() == 0

    assert not re.search("Traceback|not permitted|not supported", log.read_text())
    assert "reloaded" in log.read_text()
    assert (tmp_path / "dome").read_text() == "closed open closed"
    assert summary["returns"] > 10
    assert [Path(name).suffix for name in summary["files"]] == [".frd", ".npt"]
    for path in map(Path, summary["files"]):
        assert path.stat().st_mode & 0o777 == 0o640  # for operators in the group
        assert (tmp_path / "archive" / path.name).read_bytes() == path.read_bytes()
        assert rows("inspect", path)


def test_s1_without_netlink_the_daemon_cannot_start(tmp_path):
    unit = write(tmp_path / "unit", [UNIT.read_text().replace(" AF_NETLINK", "")])
    command = confined(unit, *STATIOND, "run", write_station(tmp_path, free_port()))
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert done.returncode == -signal.SIGABRT
    assert "Address family not supported" in done.stderr


PROBE = """
import mmap, os, socket
for act in (
    lambda: mmap.mmap(-1, 4096, prot=mmap.PROT_WRITE | mmap.PROT_EXEC),
    lambda: os.setuid(os.getuid()),
    lambda: socket.socket(socket.AF_PACKET, socket.SOCK_RAW),
):
    try:
        act()
    except OSError as error:
        print(error.strerror)
"""


def test_the_filters_refuse_what_the_unit_forbids():
    said = subprocess.check_output(confined(UNIT, sys.executable, "-c", PROBE), cwd=ROOT, text=True)
    assert said.splitlines() == [
        "Operation not permitted",
        "Operation not permitted",
        "Address family not supported by protocol",
    ]
