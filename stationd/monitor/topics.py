"""Topic filters, written as MQTT writes them, for both buses."""

import re
from collections.abc import Iterable

from stationd.bus.kinds import KINDS, added_types


class Topics:
    """A set of topic filters: kinds such as `fix/#`, or topics such as `stationd/graz/#`."""

    def __init__(self, filters: Iterable[str] = ()) -> None:
        self.filters = list(dict.fromkeys(map(_in_full, filters))) or ["stationd/#"]
        self.prefixes = [re.split(r"/?#|\+", each)[0] for each in self.filters]
        self.matches = re.compile("|".join(map(_pattern, self.filters)), re.DOTALL).fullmatch


def _in_full(text: str) -> str:
    levels = text.split("/")
    whole = levels[0] == "stationd"
    if whole and len(levels) < 3 and levels[-1] not in ("", "#"):
        levels.append("#")
    if len(levels) > 1 and not levels[-1]:
        levels[-1] = "#"
    if "#" in levels[:-1] or not all(re.fullmatch(r"[+#]|[^+#*\0]+", each) for each in levels):
        raise ValueError(f"{text!r} is not a filter like alarm, fix/# or stationd/graz/#")
    if whole:
        return "/".join(levels)
    kinds = "fix/#" if levels == ["fix"] else "/".join(levels)
    matches = re.compile(_pattern(kinds)).fullmatch
    if not (any(map(matches, KINDS)) or any(map(matches, added_types()))):
        raise ValueError(f"there is no kind {text!r}; there are {', '.join(KINDS)}")
    return f"stationd/+/{kinds}"


def _pattern(text: str) -> str:
    levels = [{"+": "[^/]*", "#": ".*"}.get(each, re.escape(each)) for each in text.split("/")]
    return re.sub(r"/\.\*$", "(?:/.*)?", "/".join(levels))
