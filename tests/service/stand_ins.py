"""A config's instruments on pseudo-terminals, under the sky of this moment, and a dome on HTTP.

    python stand_ins.py CONFIG DOME_PORT CLOSING_S SCRATCH

The config's ports become links to the terminals, its aircraft.json is written, and SCRATCH/dome
lists the dome's positions.
This file also runs in the guest, where only stationd is installed.
"""

import asyncio
import sys
import time
import tomllib
from pathlib import Path

from aiohttp import web

from stationd.runtime.clock import SystemClock
from stationd.simulation.setup import SimOptions, prepare
from stationd_sim.wire import Pty
from stationd_sim.world import REAL_STEP_S, World


async def serve_dome(port, closing_s, record):
    positions, moves = ["closed"], []

    def arrive(position):
        moves.clear()
        if position != positions[-1]:
            positions.append(position)
            record.write_text(" ".join(positions))

    async def answer(request):
        if request.path != "/status":
            if moves:
                moves.pop().cancel()
            if request.path == "/close" and positions[-1] == "open":
                moves.append(asyncio.get_running_loop().call_later(closing_s, arrive, "closed"))
            elif request.path == "/open":
                arrive("open")
        return web.Response(text="moving" if moves else positions[-1])

    runner = web.ServerRunner(web.Server(answer))
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()


def plug_in(world, sections):
    for name, section in sections.items():
        if name in world.instruments.keys() - {"adsb"} and "port" in section:
            Path(section["port"]).symlink_to(Pty(world.instruments[name]).path)


def write_aircraft(decoder, path):
    """Replaces the file whole, as readsb does. The stand-ins are ready once it is there."""
    if decoder.document:
        is_first = not path.exists()
        path.parent.mkdir(exist_ok=True)
        path.with_suffix(".new").write_bytes(decoder.document)
        path.with_suffix(".new").replace(path)
        if is_first:
            print("ready", flush=True)
    asyncio.get_running_loop().call_later(0.5, write_aircraft, decoder, path)


async def main(config, dome_port, closing_s, scratch):
    start, origin_s = SystemClock().now(), time.monotonic()
    scenario = prepare(SimOptions(config=config, start=start, out=scratch)).scenario
    world = World(scenario, lambda: time.monotonic() - origin_s)
    sections = tomllib.loads(config.read_text())
    plug_in(world, sections)
    await serve_dome(dome_port, closing_s, scratch / "dome")
    write_aircraft(world.instruments["adsb"], Path(sections["adsb"]["port"]))
    await world.run(REAL_STEP_S)


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]), Path(sys.argv[4])))
