"""docs/install.md, as typed, on a fresh Debian under a real systemd."""

import json
import re
import shutil
import time

import pytest

from tests.service import debian, guide, midnight
from tests.service.container import booted
from tests.support import ROOT, eventually, rows, write

USER, CONFIG, DOME_PORT = "observer", "/etc/stationd/station.toml", 8080
PASS_S = 100
CLOSING_S = 15  # the dome takes longer than the watchdog allows a tick
UPLOAD = """
[upload]
command = ["rsync", "--timeout=60", "{file}", "archive.example.org:/srv/incoming/{name}"]
"""
# A user with a clone, an editor that applies this test's changes, and packages to hand.
PREPARE = f"""
useradd --create-home --shell /bin/bash {USER}
echo '{USER} ALL=(ALL) NOPASSWD: ALL' > /etc/sudoers.d/{USER}
echo 'Defaults env_keep += DEBIAN_FRONTEND' >> /etc/sudoers.d/{USER}
echo 'export EDITOR="cp /srv/given/station.toml"' > /etc/profile.d/test.sh
echo 'export DEBIAN_FRONTEND=noninteractive' >> /etc/profile.d/test.sh
cp -r /srv/given/clone /home/{USER}/ && chown -R {USER} /home/{USER}
chmod 700 /home/{USER}
echo "127.0.0.1 localhost $(hostname)" > /etc/hosts
cp -r /srv/apt/lists /var/lib/apt/ && cp -r /srv/apt/archives /var/cache/apt/
echo 'Acquire::Retries "0";' > /etc/apt/apt.conf.d/offline
printf '[global]\\nno-index = true\\nfind-links = /srv/wheels\\n' > /etc/pip.conf
"""
# The name server and the archive are in the same guest. `accept-new` stands for a typed "yes".
NEIGHBOURS = """
DEBIAN_FRONTEND=noninteractive apt-get install --yes curl dnsmasq-base openssh-server
systemd-run dnsmasq --keep-in-foreground --no-resolv --local=/example.org/ \\
  --host-record=archive.example.org,station.example.org,127.0.0.1
echo 'nameserver 127.0.0.1' > /etc/resolv.conf
useradd --create-home archive && install -d -o archive /srv/incoming /home/archive/.ssh
cp /var/lib/stationd/.ssh/id_ed25519.pub /home/archive/.ssh/authorized_keys
echo 'User archive' > /etc/ssh/ssh_config.d/archive.conf
echo 'StrictHostKeyChecking accept-new' > /etc/ssh/ssh_config.d/yes.conf
systemctl start ssh
"""


def type_in(guest, block):
    for line in block:
        print(f"$ {line}", flush=True)
        guest.type(USER, f"cd clone && {line}")


def shown(guest, key):
    return guest.root(f"systemctl show stationd --value --property {key}")


def journal(guest):
    return guest.root("journalctl --unit stationd --output cat")


def logged(guest, event):
    lines = (line for line in journal(guest).splitlines() if line.startswith("{"))
    return [each for each in map(json.loads, lines) if each["event"] == event]


def state(guest):
    return json.loads(guest.type(USER, "stationd ctl status --json"))["state"]


@pytest.fixture
def given(tmp_path):
    """The folder that the guest sees as /srv/given."""
    for name in debian.run("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (copy := tmp_path / "given/clone" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy)
    return tmp_path / "given"


@pytest.fixture
def guest(given, tmp_path):
    debian.require("systemd-nspawn", "nsenter")
    apt = debian.package_files([*guide.packages(), "curl", "dnsmasq-base", "openssh-server"])
    (python,) = apt.glob("archives/python3_*.deb")
    wheels = debian.wheels(guide.extras(), re.search(r"_(\d+\.\d+)", python.name)[1])
    folders = {given: "/srv/given", apt: "/srv/apt", wheels: "/srv/wheels"}
    with booted(debian.root(), folders, tmp_path / "console") as guest:
        guest.root(PREPARE)
        yield guest
        (tmp_path / "journal").write_text(guest.root("journalctl"))


def make_station(guest, given, block):
    """The block ends by opening the config in the editor."""
    type_in(guest, block[:-1])
    elements, lon_deg, min_el_deg = midnight.pass_now(PASS_S)
    wiring = "/dev/stand-ins", "station.example.org", DOME_PORT, 1883
    text = midnight.edited(guest.root(f"cat {CONFIG}"), lon_deg, min_el_deg, *wiring)
    assert 'data_dir = "/var/lib/stationd"' in text
    write(given / "station.toml", [text])
    type_in(guest, block[-1:])
    write(given / "lares.tle", elements)
    guest.type(USER, "install -D /srv/given/lares.tle predictions/lares.tle")
    guest.root(
        f"mkdir /dev/stand-ins /srv/sky && cp -r {CONFIG} /home/{USER}/predictions /srv/sky\n"
        "systemd-run --unit sky /opt/stationd/bin/python /srv/given/clone/tests/service/"
        f"stand_ins.py /srv/sky/station.toml {DOME_PORT} {CLOSING_S} /srv/sky"
    )
    eventually(lambda: "ready" in guest.root("journalctl --unit sky --output cat").split())
    guest.root("chgrp dialout /dev/stand-ins/* && chmod 660 /dev/stand-ins/*")


def assert_sandboxed(guest):
    """In a container, systemd leaves out without a word what it cannot set up."""
    pid = shown(guest, "MainPID")
    status = guest.root(f"cat /proc/{pid}/status")
    for line in "Seccomp:\t2", "NoNewPrivs:\t1", "CapBnd:\t0000000000000000", "Umask:\t0027":
        assert line in status
    folders = "/etc /opt /srv /var/lib /var/lib/stationd /run/stationd"
    writable = f"for each in {folders}; do if [ -w $each ]; then echo $each; fi; done; ls /home"
    assert guest.root(f"nsenter --mount --target {pid} sh -c '{writable}'").split() == [
        "/var/lib/stationd",
        "/run/stationd",
    ]


def assert_a_pass_reaches_the_archive(guest, tmp_path):
    eventually(lambda: len(logged(guest, "uploaded")) == 2, PASS_S + 90)
    assert guest.root("cat /srv/sky/dome").startswith("closed open")
    assert not logged(guest, "leaving the target")  # the pass ran until the satellite set
    for suffix in "frd", "npt":
        text = guest.type(USER, f"cat /var/lib/stationd/passes/*/*.{suffix}")
        assert text.strip() == guest.root(f"cat /srv/incoming/*.{suffix}")
        assert rows("inspect", write(tmp_path / f"pass.{suffix}", text.splitlines()))
        count = len(re.findall(r"(?m)^1[01] ", text))
        print(f"{count} records in the .{suffix}")
        assert count >= (100 if suffix == "frd" else 1)


def range_for_a_while(guest):
    eventually(lambda: state(guest) == "tracking")
    time.sleep(5)


def restart_with_a_lower_limit_and_a_secret(guest):
    """The satellite is then in view again. Only root can read the key, so it needs a credential."""
    guest.root(
        "/opt/stationd/bin/stationd keys /etc/stationd/station\n"
        "chmod 600 /etc/stationd/station.key_secret\n"
        f"sed -i '/^.zeromq/a key_file = \"station.key_secret\"' {CONFIG}\n"
        f"grep ^key_file {CONFIG}\n"
        f"sed -i 's/^min_el_deg = .*/min_el_deg = 10/' {CONFIG}\n"
        "systemctl restart stationd"
    )


def assert_a_frozen_daemon_is_restarted(guest):
    assert "Watchdog timeout" not in journal(guest)
    guest.root(f"kill -STOP {shown(guest, 'MainPID')}")
    eventually(lambda: (shown(guest, "NRestarts"), shown(guest, "SubState")) == ("1", "running"))
    assert "Watchdog timeout" in journal(guest)
    eventually(lambda: len(logged(guest, "uploaded")) == 4)  # the broken pass's files too


@pytest.mark.long
@pytest.mark.timeout(2400)
def test_s3_the_guide_as_typed(guest, given, tmp_path):
    program, user, config, start, key, log_in, (reload, stop) = guide.blocks()
    type_in(guest, program)
    type_in(guest, user)
    type_in(guest, key)
    guest.root(NEIGHBOURS)
    type_in(guest, log_in)
    guest.root("rm /etc/ssh/ssh_config.d/yes.conf")
    make_station(guest, given, config)
    type_in(guest, start)
    assert_sandboxed(guest)
    assert shown(guest, "OOMPolicy") == "continue"
    eventually(lambda: state(guest) == "tracking")
    watched = guest.type(USER, "stationd watch --json | head -1")
    assert json.loads(watched)["station"] == "mystation"
    guest.root(f"cat >> {CONFIG} << 'END'{UPLOAD}END")
    type_in(guest, [reload])
    assert_a_pass_reaches_the_archive(guest, tmp_path)

    restart_with_a_lower_limit_and_a_secret(guest)
    range_for_a_while(guest)
    assert_a_frozen_daemon_is_restarted(guest)
    range_for_a_while(guest)
    assert guest.root("cat /srv/sky/dome").endswith("open")
    type_in(guest, [stop])
    assert (shown(guest, "Result"), shown(guest, "ExecMainStatus")) == ("success", "0")
    assert len(logged(guest, "stopped")) == 2
    assert guest.root("cat /srv/sky/dome").endswith("open closed")
    assert len(guest.root("ls /var/lib/stationd/passes/*/*.frd").split()) == 3
    assert guest.root("pgrep --uid stationd || true") == ""
    assert "Traceback" not in journal(guest)
