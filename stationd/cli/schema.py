"""`stationd schema`."""

import json
from typing import Annotated

import typer


def schema(kind: Annotated[str | None, typer.Argument(metavar="[KIND]")] = None) -> None:
    """Print the JSON Schema of a kind of message, or all of them by kind."""
    from stationd.bus.kinds import KINDS
    from stationd.monitor.schema import schema_of

    if kind and kind not in KINDS:
        raise typer.BadParameter(f"choose one of {', '.join(KINDS)}", param_hint="KIND")
    print(json.dumps(schema_of(kind) if kind else {k: schema_of(k) for k in KINDS}, indent=2))
