"""Reads tables of settings, and says in a user's words where and why one is wrong."""

import re
import tomllib
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from stationd.errors import FileError
from stationd.formats.text import read_lines, shortened

T = TypeVar("T")

_LARGEST_BYTES = 2**20
# The memory that tomllib needs grows with the square of a dotted key's length.
_DEEP_KEY = re.compile(r"""[\s\[]*+(\s*+([\w-]++|"(\\.|[^"\\])*+"|'[^']*+')\s*+\.){32}""")

_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text in quotes",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}


def read_toml(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The table, and the lines that it came from."""
    lines = read_lines(path, _LARGEST_BYTES)
    if deep := next((at for at, line in enumerate(lines, 1) if _DEEP_KEY.match(line)), None):
        raise FileError.at(path, deep, "it is nested too deeply")
    try:
        return tomllib.loads("\n".join(lines) + "\n"), lines
    except RecursionError:
        raise FileError.at(path, None, "it is nested too deeply") from None
    except ValueError as error:
        found = re.match(r"(.*) \(at line (\d+), column \d+\)", str(error))
        line, cause = (int(found[2]), found[1]) if found else (None, str(error))
        raise FileError.at(path, line, f"not valid TOML: {cause}") from None


def read_settings(path: Path, kind: type[T], decode: Callable[[type, Any], Any] | None = None) -> T:
    table, lines = read_toml(path)
    try:
        return msgspec.convert(table, kind, dec_hook=decode)
    except msgspec.ValidationError as error:
        keys, cause = explain(error, kind)
        raise FileError.at(path, line_of(lines, keys), cause) from None


def explain(
    error: msgspec.ValidationError, kind: type, above: Sequence[str] = ()
) -> tuple[list[str], str]:
    """The path of keys to the bad value, and the cause. `above` is the path to `kind` itself."""
    cause, _, where = str(error).partition(" - at `$")
    keys = [*above, *re.findall(r"\w+", where)]
    if found := re.match(r"Object contains unknown field `(.*)`", cause, re.DOTALL):
        near = get_close_matches(found[1].lower(), _keys_in(kind, keys[len(above) :]), 1)
        hint = f"; did you mean {near[0]}?" if near else ""
        return [*keys, found[1]], f"unknown key {_dotted([*keys, found[1]])}{hint}"
    if found := re.match(r"Object missing required field `(.*)`", cause):
        return keys, f"{_dotted([*keys, found[1]])} is missing"
    if found := re.match(r"`(\w+)`(.*)", cause):  # one of our own checks
        return [*keys, found[1]], f"{_dotted([*keys, found[1]])}{found[2]}"
    if found := re.match(r"Invalid enum value (.*)", cause, re.DOTALL):
        choices = ", ".join(map(str, getattr(_type_at(kind, keys[len(above) :]), "values", ())))
        if choices:
            return (
                keys,
                f"{_dotted(keys)}: there is no {shortened(found[1])}; choose from {choices}",
            )
    cause = shortened(re.sub(r"`([\w |]+)`", _in_words, cause))
    return keys, f"{_dotted(keys)}: {cause[0].lower()}{cause[1:]}" if keys else cause


def _in_words(found: re.Match[str]) -> str:
    return " or ".join(_WORDS.get(name, name) for name in found[1].split(" | ") if name != "null")


def _dotted(keys: list[str]) -> str:
    return ".".join(key for key in keys if not key.isdigit())


def _keys_in(root: type, keys: list[str]) -> list[str]:
    return [each.name for each in _type_at(root, keys).fields]


def _type_at(root: type, keys: list[str]) -> Any:
    kind: Any = msgspec.inspect.type_info(root)
    for key in (key for key in keys if not key.isdigit()):
        kind = next((each.type for each in getattr(kind, "fields", ()) if each.name == key), None)
        kind = getattr(kind, "item_type", None) or getattr(kind, "types", [kind])[0]
    return kind


def line_of(lines: list[str], keys: list[str]) -> int | None:
    """The line that comes nearest to setting these keys."""
    best, best_depth = None, 0
    table: list[str] = []
    repeats: dict[str, int] = {}
    for number, line in enumerate(lines, 1):
        if found := re.match(r"\s*(\[\[?)([^]=,]+)]", line):
            here = table = re.findall(r"[\w-]+", found[2])
            if found[1] == "[[":
                repeats[found[2]] = repeats.get(found[2], -1) + 1
                table.append(str(repeats[found[2]]))
        elif found := re.match(r"([^#=]+)=", line):
            here = table + re.findall(r"[\w-]+", found[1])
        else:
            continue
        depth = min(len(here), len(keys))
        if here[:depth] == keys[:depth] and depth > best_depth:
            best, best_depth = number, depth
    return best
