"""The docs' table and examples are complete, and the guide's driver works as a package apart."""

import asyncio
import json
import os
import re
import sys
from importlib.metadata import distribution

from stationd_sim.wire import Instrument, Pty
from tests.cli.test_installed import run
from tests.support import ROOT, STATIOND, write


def test_every_driver_is_in_the_table_and_in_an_example_config():
    page = (ROOT / "docs/instruments.md").read_text()
    examples = "".join(path.read_text() for path in (ROOT / "configs").glob("*.toml"))
    points, others = distribution("stationd").entry_points, ("console_scripts", "stationd.feature")
    names = {each.name for each in points if each.group not in others}
    assert [name for name in names if f"`{name}`" not in page] == []
    assert [name for name in names - {"host"} if not re.search(rf"\b{name}\b", examples)] == []


class Acme(Instrument):
    def receive(self, data):
        for line in self.lines(data):
            self.send(b"1013.2 21.5 40\r\n" if line == b"READ" else b"?\r\n")


def test_the_guides_driver_is_installed_apart_and_found_by_check(tmp_path):
    async def check():
        pty = Pty(Acme(float))
        head = (ROOT / "configs/demo.toml").read_text().partition("[[targets]]")[0]
        rest = '[[targets]]\nname = "none"\n[mount]\ndriver = "sitech"\nport = "none"'
        text = head.replace("demo.tle", "empty"), rest, section.replace("/dev/ttyUSB4", pty.path)
        command = *STATIOND, "check", write(tmp_path / "a.toml", text), "--devices", "--json"
        process = await asyncio.create_subprocess_exec(
            *command, stdout=asyncio.subprocess.PIPE, env=os.environ | {"PYTHONPATH": str(site)}
        )
        out, _ = await process.communicate()
        pty.close()
        return {row["item"]: row for row in map(json.loads, out.splitlines())}["weather"]

    guide = (ROOT / "docs/drivers.md").read_text().partition("## Add a feature")[0]
    code, project, section = re.findall(r"(?s)```\w+\n(.*?)```", guide)
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in source, tmp_path / "empty":
        folder.mkdir()
    (source / "stationd_acme.py").write_text(code)
    (source / "pyproject.toml").write_text(project)
    offline = "--no-deps", "--no-index", "--no-build-isolation"
    run(sys.executable, "-m", "pip", "install", *offline, "--target", site, source)
    found = asyncio.run(check())
    assert (found["result"], found["detail"].endswith("Acme weather station")) == ("ok", True)
