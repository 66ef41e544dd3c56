"""A fresh Debian of the host's release, with what it needs to install stationd offline.

All is kept in ~/.cache/stationd-tests. Delete that folder to start afresh.
"""

import fcntl
import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.support import ROOT

_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stationd-tests"
_BASE = "systemd-sysv,udev,dbus,kmod,sudo,linux-image-amd64,initramfs-tools"


def require(*programs):
    if sys.platform != "linux" or platform.machine() != "x86_64" or os.geteuid() != 0:
        pytest.skip("a Debian guest needs root, on x86-64 Linux")
    if platform.freedesktop_os_release()["ID"] != "debian":
        pytest.skip("the guest is made from the host's apt sources, so the host must be Debian")
    for name in "debootstrap", *programs:
        if not shutil.which(name):
            pytest.skip(f"{name} is not installed")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout


def _cached(name, inputs, build):
    """A folder that `build` has filled. Another test may want the same one at the same time."""
    folder = _CACHE / f"{name}-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]}"
    _CACHE.mkdir(parents=True, exist_ok=True)
    with (_CACHE / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            shutil.rmtree(partial := folder.with_suffix(".partial"), ignore_errors=True)
            partial.mkdir()
            build(partial)
            partial.rename(folder)
    return folder


def _release():
    return platform.freedesktop_os_release()["VERSION_CODENAME"]


def root():
    """The smallest system that boots: it has no Python, and not even `kill`."""

    def build(folder):
        query = "indextargets", "--format", "$(REPO_URI)", f"Codename: {_release()}"
        mirrors = run("apt-get", *query, "Origin: Debian").split()
        assert mirrors, "apt knows no Debian mirror; run apt-get update"
        run(
            "debootstrap", "--variant=minbase", f"--include={_BASE}", _release(), folder, mirrors[0]
        )
        for each in folder.glob("var/cache/apt/archives/*.deb"):
            each.unlink()
        (folder / "etc/resolv.conf").write_text("")

    return _cached("root", (_release(), _BASE), build)


def disk():
    """That system as an ext4 image."""
    system = root()

    def build(folder):
        run("mkfs.ext4", "-q", "-d", system, folder / "disk", "2G")

    return _cached("disk", system.name, build) / "disk"


def package_files(names):
    """A folder with apt's `lists`, and in `archives` all that the guest needs to install these."""
    system = root()

    def build(folder):
        for name in "lists", "archives":
            (folder / name / "partial").mkdir(parents=True)
        settings = {
            "Dir::Etc::SourceList": system / "etc/apt/sources.list",
            "Dir::Etc::SourceParts": system / "etc/apt/sources.list.d",
            "Dir::State::status": system / "var/lib/dpkg/status",
            "Dir::State::lists": folder / "lists",
            "Dir::Cache": folder,
            "APT::Install-Recommends": "true",
            "Acquire::GzipIndexes": "false",
        }
        apt = "apt-get", *(f"-o{key}={value}" for key, value in settings.items())
        run(*apt, "update")
        run(*apt, "install", "--download-only", "--yes", *names)

    return _cached("apt", (system.name, names), build)


def wheels(extras, python_version):
    project = (ROOT / "pyproject.toml").read_text()
    table = tomllib.loads(project)
    needs = [table["project"][key] for key in ("dependencies", "optional-dependencies")]

    def build(folder):
        pip = sys.executable, "-m", "pip", "download", "--dest", folder, "--only-binary=:all:"
        wanted = f"{ROOT}{extras}", *table["build-system"]["requires"]
        run(*pip, "--python-version", python_version, *wanted)

    return _cached("wheels", (needs, extras, python_version), build)
