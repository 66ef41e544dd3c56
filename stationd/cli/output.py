"""Rows as a table for people, or as JSON Lines."""

import json
import sys
from collections.abc import Iterable, Mapping
from typing import Any


def complain(text: str) -> None:
    """One line on stderr. A file's bytes can end up in a message, and a terminal obeys them."""
    print("stationd:", "".join(c if c.isprintable() else "?" for c in text), file=sys.stderr)


def print_rows(
    rows: Iterable[Mapping[str, Any]], as_json: bool, formats: Mapping[str, str]
) -> None:
    """`formats` names the table's columns, in order; a row's other keys appear only in JSON."""
    if as_json:
        sys.stdout.writelines(json.dumps(row) + "\n" for row in rows)
        return
    table = [
        {key: format(row[key], spec) for key, spec in formats.items() if key in row} for row in rows
    ]
    if not table:
        return
    widths = {key: max(len(key), *(len(row[key]) for row in table)) for key in table[0]}
    for row in ({key: key for key in widths}, *table):
        cells = (f"{row[k]:{'>' if formats[k][-1:] == 'f' else '<'}{n}}" for k, n in widths.items())
        print("  ".join(cells).rstrip())
