"""Both ADS-B drivers against the real dump1090, fed with raw messages."""

import asyncio
import os
import socket
import subprocess
from contextlib import ExitStack

import pytest

from stationd.control.safety.aircraft import Airspace
from stationd.devices import DeviceSetup, Status
from stationd.runtime.clock import SystemClock
from stationd_drivers.aircraft import AircraftJson, Sbs1
from tests.aircraft import mode_s
from tests.aircraft.sky import place
from tests.support import GRAZ, program, shared


def free_ports(count):
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [each.getsockname()[1] for each in servers]


def decoded(folder, site, messages, enough):
    """Sends the messages until `enough(sbs, json)` holds of the drivers' aircraft, by address."""
    raw, sbs = free_ports(2)
    command = [program("dump1090-mutability"), "--write-json", folder]
    command += (
        f"--net-only --quiet --net-bind-address 127.0.0.1 --net-ri-port {raw} --net-sbs-port {sbs} "
        "--net-ro-port 0 --net-bi-port 0 --net-bo-port 0 --net-heartbeat 1 --write-json-every 0.2 "
        f"--lat {site[0]} --lon {site[1]}"
    ).split()

    async def main():
        drivers = (
            Sbs1(DeviceSetup("adsb", SystemClock(), f"socket://127.0.0.1:{sbs}")),
            AircraftJson(DeviceSetup("adsb", SystemClock(), str(folder / "aircraft.json"))),
        )
        async with asyncio.timeout(120), asyncio.TaskGroup() as group:
            tasks = [group.create_task(each.run()) for each in drivers]
            while drivers[1].health.status is not Status.OK:  # noqa: ASYNC110
                await asyncio.sleep(0.05)
            _, writer = await asyncio.open_connection("127.0.0.1", raw)
            while True:
                writer.write("".join(f"*{each};\n" for each in messages).encode())
                await asyncio.sleep(0.2)
                found = [{one.address: one for one in each.aircraft()} for each in drivers]
                if enough(*found) and all(each.health.status is Status.OK for each in drivers):
                    break
            writer.close()
            for task in tasks:
                task.cancel()
        return drivers, found

    # Its SBS-1 stamps are in local time: here, Nepal's.
    with subprocess.Popen(command, env=os.environ | {"TZ": "NPT-5:45"}) as decoder:
        try:
            return asyncio.run(main())
        finally:
            decoder.kill()


def test_s26_the_json_has_what_sbs1_leaves_out(tmp_path):
    places = {
        "A00011": place(-9000),
        "A00020": place(0, 9000),
        "A00021": place(0, 12_000),
        "A00022": place(0, 15_000),
        "~A00018": place(0, -9000),
        "A00007": place(9000),
    }
    messages = [mode_s.velocity(0xA00011, -300, 400)]
    for odd in (0, 1):
        messages += [
            mode_s.airborne(0xA00011, *places["A00011"], 31_000, odd),
            mode_s.airborne(0xA00018, *places["~A00018"], 31_000, odd, icao=False),
            mode_s.surface(0xA00007, *places["A00007"], odd),
        ]
        for kind in (20, 21, 22):
            where = places[f"A000{kind}"]
            messages.append(mode_s.airborne(int(f"A000{kind}", 16), *where, 31_000, odd, kind))
    drivers, (sbs, json) = decoded(
        tmp_path, place(), messages, lambda sbs, json: len(sbs) >= 2 and len(json) >= 6
    )
    assert (set(sbs), set(json)) == ({"A00011", "A00007"}, set(places))
    assert "late feed" not in str(drivers[0].blind_spots), "its stamps were understood"
    for driver, found in zip(drivers, (sbs, json), strict=True):
        for address, each in found.items():
            assert (each.lat_deg, each.lon_deg) == pytest.approx(places[address], abs=1e-4)
            assert each.on_ground == (address == "A00007")
        airliner = found["A00011"]
        assert (airliner.altitude_m, airliner.speed_m_s) == pytest.approx((9448.8, 257.2), abs=0.1)
        airspace = Airspace(GRAZ, {"adsb": driver})
        near = [
            "near the beam" in str(airspace.dangers(airliner.time, [(az_deg, 45)], 3))
            for az_deg in (270, 0, 180, 90)
        ]
        assert near == [True, found is json, found is json, False]


def test_real_messages_give_both_drivers_the_same_aircraft(tmp_path):
    rows = shared("data/aircraft/sample_data_adsb.csv").read_text().splitlines()[:20]
    messages = [row.split('"')[1] for row in rows]
    _, (sbs, json) = decoded(tmp_path, (52, 4.4), messages, lambda sbs, json: sbs and json)
    one, other = sbs["406B90"], json["406B90"]
    assert (one.lat_deg, one.lon_deg) == pytest.approx((other.lat_deg, other.lon_deg), abs=0.03)
    # The first two messages hold altitude code 0xB97, and 477 kt west with 127 kt north.
    for each in (one, other):
        assert each.altitude_m == pytest.approx(35_975 * 0.3048, abs=8)
        assert each.speed_m_s == pytest.approx(493.6 * 1852 / 3600, abs=1)
