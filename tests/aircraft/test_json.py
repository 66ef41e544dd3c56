"""aircraft.json: each decoder's keys, real files and web servers, and the config."""

import asyncio
import json
import os
import threading
from contextlib import suppress

import pytest
from aiohttp import web
from hypothesis import given, settings
from hypothesis import strategies as st

from stationd.config.load import load_config
from stationd.devices import DeviceSetup, Status
from stationd.errors import StationError
from stationd.runtime.clock import SetClock
from stationd_drivers.aircraft import AircraftJson, json_feed, json_source
from stationd_drivers.aircraft.json_feed import decode_entry, decode_snapshot
from tests.aircraft.sky import BEGAN, START, Sky, line, virtual
from tests.support import ROOT

HERE = {"hex": "~3c6444", "flight": "DLH9U   ", "lat": 47.1, "lon": 15.5, "seen_pos": 2, "seen": 1}


@pytest.mark.parametrize(
    ("keys", "altitude_m", "kind"),
    [
        ({"alt_baro": 9700, "alt_geom": 10_000, "gs": 360, "geom_rate": -600}, 3048, "geometric"),
        ({"alt_baro": 10_000, "gs": 360.0, "baro_rate": -600}, 3048, "pressure"),
        ({"altitude": 10_000, "speed": 360, "vert_rate": -600}, 3048, "pressure"),
    ],
)
def test_each_decoders_keys(keys, altitude_m, kind):
    address, values, *ages_s = decode_entry(HERE | keys)
    assert (address, values["callsign"], values["altitude_kind"]) == ("~3C6444", "DLH9U", kind)
    numbers = [values[key] for key in ("altitude_m", "speed_m_s", "climb_m_s")]
    assert [*numbers, *ages_s] == pytest.approx([altitude_m, 185.2, -3.048, 2, 1])


ODD = st.one_of(
    st.none(), st.booleans(), st.floats(), st.floats(0, 60), st.just(10**400), st.text(max_size=3),
    st.sampled_from(["ground", "abc123", [], {}, HERE]),
)  # fmt: skip
KEYS = [*HERE, "alt_baro", "alt_geom", "altitude", "gs", "track", "baro_rate", "lastPosition"]
CHANGES = st.dictionaries(st.sampled_from(KEYS), ODD, max_size=4)


@settings(max_examples=30)
@given(st.lists(st.one_of(ODD, CHANGES.map(lambda each: HERE | each)), max_size=6), st.binary())
def test_no_entry_hides_a_good_one(entries, junk):
    @virtual
    async def main():
        sky = Sky("aircraft-json")
        await sky.play(3, lambda: sky.write([*entries, HERE | {"hex": "aaaaaa"}]))
        assert "AAAAAA" in [each.address for each in sky.driver.aircraft()]

    main()
    with suppress(ValueError):
        decode_snapshot(junk)


FIELD = st.sampled_from(["", "0", "-1", "47.1", "47.11", "15.5", "9000", "30000H", "x", "1e9"])
FIELDS = st.dictionaries(st.sampled_from(["feet", "knots", "lat", "lon", "climb", "ground"]), FIELD)


@given(st.lists(st.tuples(st.integers(1, 8), st.integers(-(10**6), 10**6), FIELDS), max_size=12))
def test_whatever_came_before_a_confirmed_position_is_avoided(messages):
    @virtual
    async def main():
        sky = Sky("sbs1")
        await sky.play(1, lambda: [sky.send(line(k, off_s=s, **f)) for k, s, f in messages])
        assert "ABC123 is near" in (await sky.play(2, lambda: sky.show({})))[-1]

    main()


def document(off_s):
    return json.dumps({"now": BEGAN.timestamp() + off_s, "messages": 1, "aircraft": [HERE]})


async def verdict(port, act=lambda: None):
    """On real files and sockets. The clock stands still, so a loaded machine changes nothing."""
    driver = AircraftJson(DeviceSetup("adsb", SetClock(START, float, 0), str(port)))
    task = asyncio.create_task(driver.run())
    while driver.health.status is Status.STARTING:
        assert not task.done()
        act()
        await asyncio.sleep(0.01)
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled()  # a bad feed must not end the driver
    return driver


@pytest.fixture(autouse=True)
def quick_polls(monkeypatch, request):
    if "file" in request.node.name or "web" in request.node.name:
        monkeypatch.setattr(json_feed, "_POLL_S", 0.01)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_that_is_rewritten_in_place(tmp_path, encoding):
    path, ticks = tmp_path / "aircraft.json", iter(range(10**6))

    def rewrite():
        path.write_text(document(next(ticks) / 1e4), encoding)

    rewrite()
    driver = asyncio.run(verdict(path, rewrite))
    assert (driver.health.status, driver.aircraft()[0].lat_deg) == (Status.OK, 47.1)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "no such file"),
        (lambda path: path.mkdir(), "a folder"),
        (os.mkfifo, "no ordinary file"),
        (lambda path: path.write_bytes(b" " * 3_000_000), "over 2 MB"),
        (lambda path: path.write_text(document(-60)), "decoder has stopped"),
    ],
)
def test_a_file_that_is_no_feed(tmp_path, make, cause):
    make(tmp_path / "a.json")
    driver = asyncio.run(verdict(tmp_path / "a.json"))
    assert cause in driver.health.detail
    assert driver.heard is None


def test_a_file_on_a_hung_disk_does_not_block_the_loop(monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(json_source, "_read_file", lambda _: release.wait())
    monkeypatch.setattr(json_source, "_ANSWER_S", 0.05)
    try:
        assert "hangs" in asyncio.run(verdict("aircraft.json")).health.detail
    finally:
        release.set()


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("/data/aircraft.json", None),
        ("", None),
        ("/chunked", None),
        ("/closing", None),
        ("/huge", "over 2 MB"),
        ("/missing", "HTTP 404"),
    ],
)
def test_a_web_server(path, cause):
    ticks = iter(range(10**6))

    async def answer(request):
        if request.path == "/missing":
            return web.Response(status=404)
        padding = " " * (3_000_000 if request.path == "/huge" else 200_000)
        response = web.Response(text=padding + document(next(ticks) / 1e4))
        if request.path == "/chunked":
            response.enable_chunked_encoding()
        if request.path == "/closing":
            response.force_close()
        return response

    async def main():
        await (runner := web.ServerRunner(web.Server(answer))).setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        try:
            return await verdict(f"http://127.0.0.1:{runner.addresses[0][1]}{path}")
        finally:
            await runner.cleanup()

    driver = asyncio.run(main())
    if cause:
        assert cause in driver.health.detail
    else:
        assert (driver.health.status, driver.aircraft()[0].lat_deg) == (Status.OK, 47.1)


def test_the_config_takes_a_path_from_its_folder_or_a_web_address(tmp_path):
    def port(text):
        example = (ROOT / "configs/laser.toml").read_text()
        (tmp_path / "a.toml").write_text(example.replace("/run/readsb/aircraft.json", text))
        return load_config(tmp_path / "a.toml").adsb.port

    assert port("feed/aircraft.json") == str(tmp_path / "feed/aircraft.json")
    for text in ("/run/a.json", "http://host:8080/data/aircraft.json", "https://[::1]/a.json?b=1"):
        assert port(text) == text
    with pytest.raises(StationError, match=r"adsb\.port is the path of aircraft\.json, or http"):
        port("ftp://host/aircraft.json")
