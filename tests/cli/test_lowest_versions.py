"""A declared minimum that is too old fails only for the user who has it."""

import re
import sys
import tomllib

import pytest

from tests.cli.test_installed import assert_it_works, run
from tests.support import ROOT


@pytest.mark.long
@pytest.mark.timeout(900)
def test_the_lowest_declared_versions(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    # The IERS tables are numbered by date, so their bound is no release.
    lowest = [
        re.sub(r">=([\d.]+).*", r"==\1.*" if "iers" in each else r"==\1", each)
        for each in project["dependencies"] + project["optional-dependencies"]["plot"]
    ]
    venv = tmp_path / "venv"
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    pip = sys.executable, "-m", "pip", "--python", venv / "bin/python"
    run(*pip, "install", "--no-compile", "--prefer-binary", *lowest, *tmp_path.glob("*.whl"))
    assert_it_works(venv, tmp_path)
    window = "--from", "2014-08-26T16:00Z", "--to", "2014-08-26T18:00Z"
    where = "--predictions", ROOT / "configs/demo.tle", "--site", "47,15,500"
    run(venv / "bin/stationd", "passes", *where, *window, "--plot", tmp_path / "sky.png")
    assert (tmp_path / "sky.png").read_bytes().startswith(b"\x89PNG")
