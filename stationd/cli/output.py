"""Rows as a table for people, as JSON Lines or as CSV."""

import csv
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from stationd.errors import printable


def complain(text: str) -> None:
    print("stationd:", printable(text), file=sys.stderr)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None] | None]:
    """Gives a function to call with the share that is done, or None if stderr is no terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(printable(label)), total=1)
        yield lambda share: bar.update(task, completed=min(share, 0.99))


def _cell(value: object, spec: str) -> str:
    if value is None or isinstance(value, bool):
        return {None: "-", True: "yes", False: "no"}[value]
    return printable(format(value, spec))


def print_csv(rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> None:
    """Prints the heading even if there are no rows."""
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_csv_cell(row[key]) for key in columns] for row in rows)


def _csv_cell(value: object) -> object:
    if isinstance(value, str):  # a spreadsheet would run a name that looks like a formula
        return ("'" if value.startswith(("=", "+", "-", "@")) else "") + printable(value)
    return str(value).lower() if isinstance(value, bool) else value


def print_rows(
    rows: Iterable[Mapping[str, Any]], as_json: bool, formats: Mapping[str, str]
) -> None:
    """`formats` names the table's columns, in order; a row's other keys appear only in JSON."""
    if as_json:
        sys.stdout.writelines(json.dumps(row) + "\n" for row in rows)
        return
    table = [
        {key: _cell(row[key], spec) for key, spec in formats.items() if key in row} for row in rows
    ]
    if not table:
        return
    widths = {key: max(len(key), *(len(row[key]) for row in table)) for key in table[0]}
    for row in ({key: key for key in widths}, *table):
        cells = (f"{row[k]:{'>' if formats[k][-1:] == 'f' else '<'}{n}}" for k, n in widths.items())
        print("  ".join(cells).rstrip())
