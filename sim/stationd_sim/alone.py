"""One instrument under an empty sky, or a recording, served until a signal comes."""

import asyncio
import os
import signal
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from stationd.devices.wire_file import read_wire
from stationd.earth.atmosphere import standard_weather
from stationd.earth.instant import Instant
from stationd.earth.site import Site
from stationd.errors import FileError, StationError
from stationd_sim.models import MODELS, USUAL, axis_specs
from stationd_sim.playback import Playback
from stationd_sim.scenario import Scenario
from stationd_sim.wire import Instrument, Pty, Seconds, serve_on_loopback
from stationd_sim.world import REAL_STEP_S, World

# Each model's first section.
SECTIONS = {
    model: section
    for section, models in reversed(MODELS.items())
    for model in models
    if model != "simulated"
}
_SITE = Site(47.0671, 15.4934, 539.4)


def empty_world(section: str, model: str, start: Instant, now_s: Seconds) -> World:
    """It has a PPS, weather and air traffic, but no satellite."""
    drivers = USUAL | {section: model}
    az, el = axis_specs(drivers["mount"], 0, 0)
    weather = standard_weather(_SITE.height_m)
    scenario = Scenario(start, 0, _SITE, weather, [], 0, 0, az, el, drivers, model == "stream")
    return World(scenario, now_s)


async def serve(
    what: str | Path, where: Path | int, now: Callable[[], Instant], tell: Callable[[str], None]
) -> None:
    """`what` is a model or a recording, and `where` a link to make or a TCP port."""
    loop = asyncio.get_running_loop()
    start, origin_s = now(), loop.time()

    def now_s() -> float:
        return loop.time() - origin_s

    instrument: Instrument
    if isinstance(what, Path):
        instrument = Playback(now_s, read_wire(what))
        running = asyncio.create_task(_play(instrument))
    else:
        world = empty_world(SECTIONS[what], what, start, now_s)
        instrument = world.instruments[SECTIONS[what]]
        running = asyncio.create_task(world.run(REAL_STEP_S))
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        loop.add_signal_handler(number, running.cancel)
    async with (
        _on_tcp(instrument, where)
        if isinstance(where, int)
        else _on_pty(instrument, where) as address
    ):
        tell(address)
        with suppress(asyncio.CancelledError):
            await running


async def _play(playback: Playback) -> None:
    await playback.play()
    await asyncio.sleep(1)  # or closing the port would take the last bytes with it


@asynccontextmanager
async def _on_tcp(instrument: Instrument, port: int) -> AsyncIterator[str]:
    try:
        server, address = await serve_on_loopback(instrument, port)
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        raise StationError(f"cannot listen on 127.0.0.1:{port}: {cause}") from None
    try:
        yield address
    finally:
        server.close()


@asynccontextmanager
async def _on_pty(instrument: Instrument, link: Path) -> AsyncIterator[str]:
    """Only a link that leads nowhere, as a killed run leaves one, is replaced."""

    def plug_in() -> Pty:
        try:
            if link.is_symlink() and not link.exists():
                link.unlink()
            pty = Pty(instrument, watch=isinstance(instrument, Playback))
            link.symlink_to(pty.path)
        except FileExistsError:
            raise FileError.at(link, None, "it exists; is another instrument using it?") from None
        except OSError as error:
            raise FileError.at(link, None, f"cannot make the link: {error.strerror}") from None
        return pty

    def pull_out() -> None:
        with suppress(OSError):
            if link.readlink() == Path(ptys[0].path):
                link.unlink()
        ptys.pop().close()

    def replug() -> None:
        pull_out()
        ptys.append(plug_in())

    ptys, instrument.hang_up = [plug_in()], replug
    try:
        yield str(link)
    finally:
        if ptys:
            pull_out()
