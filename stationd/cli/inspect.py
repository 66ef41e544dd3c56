"""`stationd inspect`."""

from pathlib import Path
from typing import Annotated

import typer

from stationd.cli import options
from stationd.cli.output import complain, print_rows
from stationd.errors import StationError

_MOST_SHOWN = 20


def inspect(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...")], as_json: options.Json = False
) -> None:
    """Say what each file holds."""
    from stationd.analysis.inspect.files import summarise

    failed = False
    for path in files:
        rows, errors = [], []
        try:
            for found in summarise(path):
                errors.append(found) if isinstance(found, StationError) else rows.append(found)
        except StationError as error:
            errors.append(error.with_traceback(None))  # or it would keep the whole file in memory
        if as_json:
            print_rows(({"file": str(path)} | row for row in rows), as_json, {})
        elif rows:
            print(f"{path}: {rows[0]['format']}")
            columns = {key: ".0f" if type(value) is int else "" for key, value in rows[0].items()}
            print_rows(
                rows, as_json, {key: spec for key, spec in columns.items() if key != "format"}
            )
        if len(errors) > _MOST_SHOWN:  # the last may say why reading stopped
            errors[_MOST_SHOWN - 2 : -1] = [
                StationError(f"and {len(errors) - _MOST_SHOWN + 1} more")
            ]
        for each in errors:
            complain(f"error: {each}")
        failed |= bool(errors)
    if failed:
        raise typer.Exit(1)
