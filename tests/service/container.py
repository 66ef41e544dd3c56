"""Boots a system under systemd-nspawn, with systemd as its first process and no network."""

import os
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.service.debian import run
from tests.support import eventually


class Container:
    """A booted system, whose changes are lost when it stops."""

    def __init__(self, init_pid):
        self._enter = ["nsenter", "--all", "--target", str(init_pid), "env", "-i"]
        self._enter += ["PATH=/usr/sbin:/usr/bin"]
        self.files = Path(f"/proc/{init_pid}/root")

    def root(self, line):
        return run(*self._enter, "sh", "-ec", line, stdin=subprocess.DEVNULL).strip()

    def type(self, user, line):
        """Runs a line in a fresh login's shell, and answers yes to a question."""
        return run(*self._enter, "runuser", "--login", user, "-c", line, input="y\n")


def _init_of(pid):
    for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        if Path(f"/proc/{child}/root/run/systemd/private").exists() and (
            Path(f"/proc/{child}/comm").read_text() == "systemd\n"
        ):
            return int(child)
    return None


@contextmanager
def booted(system, read_only, console):
    """`read_only` maps the host's folders to their places in the container."""
    command = ["systemd-nspawn", "--boot", "--directory", system, "--machine", "station"]
    command += ["--volatile=overlay", "--private-network", "--register=no"]
    if not Path("/run/systemd/system").is_dir():  # the host has no systemd to make it a scope
        command.append("--keep-unit")
    command += ["--resolv-conf=off", "--link-journal=no", "--console=read-only"]
    command += [f"--bind-ro={ours}:{theirs}" for ours, theirs in read_only.items()]
    env = os.environ | {"SYSTEMD_NSPAWN_UNIFIED_HIERARCHY": "1", "SYSTEMD_NSPAWN_LOCK": "0"}
    with (
        console.open("w") as log,
        subprocess.Popen(command, env=env, stdin=subprocess.DEVNULL, stdout=log, stderr=log) as box,
    ):

        def init_pid():
            assert box.poll() is None, console.read_text()
            try:
                return _init_of(box.pid)
            except OSError:  # a helper of nspawn's has just ended
                return None

        try:
            pid = eventually(init_pid)
        except BaseException:
            box.kill()
            raise
        try:
            container = Container(pid)
            container.root("systemctl is-system-running --wait || true")
            yield container
        finally:
            box.terminate()  # an orderly shutdown
            try:
                box.wait(150)
            except subprocess.TimeoutExpired:
                os.kill(pid, signal.SIGKILL)
