"""`stationd instrument`."""

from pathlib import Path
from typing import Annotated

import typer

from stationd.cli import options


def instrument(
    model: Annotated[
        str,
        typer.Argument(
            metavar="MODEL", help="A driver's name, such as gs232b; or a .wire file to play back."
        ),
    ],
    link: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Serve a pseudo-terminal, linked here.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", help="Serve this TCP port on loopback; 0 for any.")
    ] = None,
) -> None:
    """Run one simulated instrument alone, for other software to talk to."""
    import asyncio

    from stationd.runtime.clock import SystemClock
    from stationd_sim.alone import SECTIONS, serve

    if model.lower() not in SECTIONS and not (Path(model).suffix or Path(model).is_file()):
        raise typer.BadParameter(f"choose {', '.join(sorted(SECTIONS))}", param_hint="MODEL")
    if (link is None) == (port is None):
        raise typer.BadParameter("give one of them", param_hint="--link or --port")
    options.in_range(port or 0, 0, 65_535, "--port")
    what = model.lower() if model.lower() in SECTIONS else Path(model)

    def announce(address: str) -> None:
        print(f"{what} is at {address}", flush=True)

    asyncio.run(serve(what, link or port or 0, SystemClock().now, announce))
