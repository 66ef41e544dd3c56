"""An editable install would hide a file that the wheel lacks."""

import json
import os
import subprocess
import sys
import sysconfig

import pytest

from tests.support import ROOT


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_it_works(venv, folder):
    stationd, env = venv / "bin/stationd", os.environ | {"PYTHONPATH": ""}
    where = run(
        venv / "bin/python", "-c", "import stationd; print(stationd.__file__)", cwd=folder, env=env
    )
    assert where.startswith(str(venv))
    run(stationd, "init", "etc", cwd=folder, env=env)
    lines = run(stationd, "sim", "--speed", "max", "--json", cwd=folder, env=env).splitlines()
    (summary,) = (row for row in map(json.loads, lines) if row["kind"] == "pass")
    assert summary["returns"] > 1000
    assert summary["counts"] > 100
    assert list(folder.glob("stationd-sim/passes/*/*.npt"))


def test_the_wheel(tmp_path):
    """It borrows the dependencies from here, and so needs no network."""
    venv = tmp_path / "venv"
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    pip = sys.executable, "-m", "pip", "--python", venv / "bin/python"
    run(*pip, "install", "--no-deps", "--no-index", *tmp_path.glob("*.whl"))
    (site_packages,) = venv.glob("lib/*/site-packages")
    (site_packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert_it_works(venv, tmp_path)


@pytest.mark.long
@pytest.mark.timeout(900)
def test_an_install_from_git_with_fresh_dependencies(tmp_path):
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    run(tmp_path / "venv/bin/pip", "install", f"git+file://{ROOT}")
    assert_it_works(tmp_path / "venv", tmp_path)
