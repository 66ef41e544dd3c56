"""The page, in Chromium, against a running simulation."""

import json
import re
import socket
from contextlib import closing
from subprocess import DEVNULL
from urllib.error import HTTPError
from urllib.parse import urlsplit

import pytest

from stationd.bus.zeromq import ZmqSender
from stationd.monitor.web import page_beside
from tests.monitor.made import Voice, browser_page, fetch, status, web_server
from tests.support import DEMO_TLE, LARES_HIGH, eventually, free_port, refusal, running, write

NAME = "<script>hit=1</script>"


def drawn(page, canvas):
    page.wait_for_timeout(200)
    return page.locator(canvas).get_attribute("data-drawn") or "0"


def simulation(tmp_path, endpoint, *flags):
    tle = write(tmp_path / "one.tle", [NAME, *DEMO_TLE.read_text().splitlines()[2:4]])
    command = "sim", "--predictions", tle, "--start", LARES_HIGH, "--out", tmp_path
    flags += "--log-level", "error"
    return running(*command, "--pub", endpoint, *flags, stdout=DEVNULL)


def test_a_night_at_the_page(tmp_path, mosquitto):
    endpoint, asked = f"tcp://127.0.0.1:{free_port()}", []
    flags = "--speed", 5, "--noise-hz", 1e6, "--mqtt", mosquitto.url
    with browser_page(720, 480) as (page, errors):  # each pixel is drawn by the CPU
        page.on("request", lambda request: asked.append(request.url))
        banner = page.locator("#stale")
        with web_server("--sub", endpoint) as (_, url):
            page.goto(url)
            banner.get_by_text("Waiting for a station").wait_for()
            with simulation(tmp_path, endpoint, *flags):
                page.locator("#state").get_by_text("tracking").wait_for()
                page.locator("#fixes").get_by_text("Orbit").wait_for()
                eventually(lambda: int(drawn(page, "#closeup")) > 50)
                eventually(lambda: int(drawn(page, "#doppler")) > 5)
                eventually(lambda: {"pass", "mount", "sun"} <= set(drawn(page, "#sky").split()))
                assert int(drawn(page, "#residuals")) > 100
                page.get_by_text("Laser permitted").wait_for()
                for place in ("#target", "#trace-target", "#schedule", "#fixes"):
                    page.locator(place).get_by_text(NAME).first.wait_for()
                assert page.locator("body script").count() == 0
                assert page.evaluate("window.hit") is None

                mosquitto.stop()
                page.locator("#alarms").get_by_text("no connection to the broker").wait_for()
                assert 'stationd_alarm{source="mqtt",station="sim"} 1' in fetch(f"{url}metrics")
                mosquitto.start()
                page.set_viewport_size({"width": 360, "height": 740})
                assert page.evaluate("document.documentElement.scrollWidth") == 360
            banner.get_by_text("STALE: nothing from sim").wait_for()
            assert "unknown" in page.locator("#permit").inner_text()
            with simulation(tmp_path, endpoint, *flags, "--time-bias-ms", 2):
                page.locator("#fixes").get_by_text(re.compile(r"(1\.99|2\.00).* late")).wait_for()
                banner.wait_for(state="hidden")
                page.locator("#alarms .alarm").wait_for(state="hidden")
        banner.get_by_text("server has not answered").wait_for()
        with web_server("--sub", endpoint, port=urlsplit(url).port):
            banner.get_by_text("Waiting for sim").wait_for()
    assert errors == []
    assert all(each.startswith(url) for each in asked)


def test_the_server_only_reads_and_only_for_its_own_name():
    voice = Voice()
    with (
        closing(ZmqSender("tcp://127.0.0.1:*")) as sender,
        socket.create_server(("127.0.0.1", 0)) as taken,
        page_beside(sender.endpoint, port := taken.getsockname()[1]) as url,
    ):
        assert url.startswith("http://127.0.0.1:")
        assert "Address already in use" in refusal("web", "--sub", sender.endpoint, "--port", port)
        eventually(lambda: sender.send(voice.parcel(status())) or "graz" in fetch(f"{url}state"))
        assert json.loads(fetch(f"{url}state?station=no&have=x"))["station"] is None
        assert "<canvas" in fetch(url, Host="localhost:1")
        for path, how, code in (
            ("state", {"Host": "elsewhere.test"}, 421),
            ("..%2fweb.py", {}, 404),
            ("state", {"data": b"park"}, 405),
        ):
            with pytest.raises(HTTPError) as error:
                fetch(url + path, **how)
            assert error.value.code == code


@pytest.mark.long
def test_it_stays_smooth_at_a_megahertz(tmp_path):
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    flags = "--speed", 2, "--fire-hz", 1e6, "--duration", 100, "--return-rate", 0.02
    with (
        browser_page() as (page, errors),
        web_server("--sub", endpoint) as (_, url),
        simulation(tmp_path, endpoint, *flags),
    ):
        page.goto(url)
        eventually(lambda: int(drawn(page, "#residuals")) > 12_000, patience_s=280)
        sizes = "performance.getEntriesByType('resource').slice(-20).map(e => e.encodedBodySize)"
        assert sorted(page.evaluate(sizes))[10] < 30_000
        assert int(page.locator(".tile b").first.inner_text().replace("\u202f", "")[:-2]) > 5000
        redraw = "() => { const t = performance.now(); dispatchEvent(new Event('resize')); "
        times_ms = [page.evaluate(redraw + "return performance.now() - t }") for _ in range(9)]
        print(f"redraw {sorted(times_ms)[4]:.0f} ms; reply {sorted(page.evaluate(sizes))[10]} B")
    assert errors == []
