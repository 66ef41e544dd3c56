"""The commands of docs/install.md."""

import re

from tests.support import ROOT


def blocks():
    """The lines of each shell block, in the guide's order."""
    text = (ROOT / "docs/install.md").read_text()
    return [block.splitlines() for block in re.findall(r"(?s)```sh\n(.*?)```", text)]


def _arguments_of(pattern):
    found = (re.search(pattern, line) for block in blocks() for line in block)
    return [word for each in found if each for word in each[1].split()]


def packages():
    return _arguments_of(r"apt-get install (.*)")


def extras():
    return "".join(_arguments_of(r"pip install '\.(.*)'"))
