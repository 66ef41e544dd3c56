"""Messages, stations and a browser for the subscribers' tests."""

import json
import re
import urllib.request
from collections import Counter
from contextlib import contextmanager
from dataclasses import asdict
from subprocess import PIPE

import numpy as np

from stationd.bus import messages as bus
from stationd.bus import overview
from stationd.earth.atmosphere import Atmosphere
from stationd.earth.instant import Instant
from stationd.earth.site import Site
from stationd.monitor.feed import Validator
from tests.support import LARES_HIGH, WEATHER, demo_forecast, program, running

START = Instant.parse(LARES_HIGH)
LARES = demo_forecast()
PLACES = {
    "graz": (47.0671, 15.4934, 539.4),
    "potsdam": (52.3830, 13.0614, 123.5),
    "matera": (40.6487, 16.7046, 536.9),
    "zimmerwald": (46.8772, 7.4652, 951.2),
}
LASER = """
[[targets]]
name = {target}
laser = true
[shot_timer]
driver = "npet"
[return_timer]
driver = "npet"
[permit]
driver = "watchdog"
"""
RADIO = """
[[targets]]
name = {target}
frequency_hz = 435e6
[counter]
driver = "ticc"
"""


def station_config(folder, name, kind=LASER, target="LARES", predictions="demo.tle"):
    lat_deg, lon_deg, height_m = PLACES[name]
    path = folder / f"{name}.toml"
    path.write_text(f"""
[station]
name = "{name}"
lat_deg = {lat_deg}
lon_deg = {lon_deg}
height_m = {height_m}
[predictions]
paths = ["{predictions}"]
[mount]
driver = "sitech"
[weather]
driver = "fixed"
options = {{ pressure_hpa = 950.0, temperature_k = 288.0, humidity_percent = 60 }}
{kind.format(target=json.dumps(target))}""")
    return path


def true_m(time, late_s):
    return LARES.positions_m(Instant.parse(time), np.array([-late_s]))[0]


def miss_in_sigmas(fix, late_s):
    """East, north and up of the fix's own place."""
    axes = Site(fix.lat_deg, fix.lon_deg, 0).axes
    return axes @ (np.array(fix.xyz_m) - true_m(fix.time, late_s)) / fix.sigma_enu_m


class Voice:
    """Numbers a station's messages as a daemon would."""

    def __init__(self, station="graz", run="first"):
        self.station, self.run, self.sent = station, run, Counter()

    def parcel(self, message):
        self.sent[message.kind] += 1
        message.station, message.run, message.seq = self.station, self.run, self.sent[message.kind]
        return bus.Parcel.of(message)

    def delivery(self, message):
        parcel = self.parcel(message)
        return Validator().sift(parcel.topic, parcel.payload)


def at(time_s=0):
    return START.plus(time_s).iso(12)


def status(state="tracking", time_s=0, **fields):
    return bus.StationStatus(time=at(time_s), state=state, **fields)


def alarm(source="mount", active=True, message="it has gone"):
    return bus.Alarm(time=at(), source=source, active=active, message=message)


def ranges(time_s, random, target="LARES", shown=200, events=100_000, span_s=0.1, share=0.25):
    """A batch as the daemon thins it: a curved track 50 ps wide, in a gate of 200 ns."""
    offsets_s = np.arange(shown) * span_s / shown
    signal = random.random(shown) < share
    track_ps = 40_000 * np.sin((time_s + offsets_s) / 150)
    off_ps = np.where(signal, random.normal(0, 50, shown), random.uniform(-1e5, 1e5, shown))
    return bus.Ranges(
        time=at(time_s),
        target=target,
        events=events,
        returns=round(events * share),
        epoch_offsets_ps=(offsets_s * 1e12).astype(int).tolist(),
        flight_ps=[10**10] * shown,
        residual_ps=(track_ps + off_ps).round(1).tolist(),
        signal=signal.tolist(),
    )


def fetch(url, data=None, **headers):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(urllib.request.Request(url, data, headers), timeout=60) as reply:
        return reply.read().decode()


@contextmanager
def web_server(*flags, port=0):
    with running("web", "--port", port, *flags, stderr=PIPE) as process:
        yield process, re.search(r"http://\S+", process.stderr.readline())[0]


@contextmanager
def browser_page(width=1440, height=900, **options):
    """Gives the page, and the list of its errors."""
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=quiet)
        page = browser.new_page(viewport={"width": width, "height": height}, **options)
        page.set_default_timeout(90_000)
        errors = []
        page.on("pageerror", lambda error: errors.append(error.stack))
        yield page, errors
        browser.close()


def site_report(place, **fields):
    site = Site(*place)
    usual = {"mask_deg": [], "wavelength_nm": 532.0, "downlinks_hz": {}, "simulated": True}
    return overview.SiteReport(
        time=at(), xyz_m=tuple(site.xyz_m.tolist()), **asdict(site), **usual | fields
    )


def schedule(target="LARES", norad=38077):
    path_deg = [(340.0, 20.0), (20.0, 55.0), (130.0, 20.0)]
    visit = overview.Visit(target, norad, at(-100), at(400), 61.0, True, None, path_deg)
    return overview.Schedule(time=at(), visits=[visit], left_out=[])


def normal_point(time_s, place=PLACES["graz"], final=False, target="LARES", com_m=0.133):
    """What a station there would measure of LARES on time, with no noise."""
    site = Site(*place)
    line_m = site.to_enu(true_m(at(time_s), 0))
    range_m = float(np.linalg.norm(line_m))
    air_m = float(Atmosphere(site, WEATHER, 532).delay_m(line_m[2:] / range_m)[0])
    flight_s = 2 * (range_m + air_m + 0.002 - com_m) / 299_792_458  # 2 mm are relativity's
    return bus.NormalPoint(
        time=at(time_s - flight_s / 2),
        target=target,
        seconds_of_day=0,
        flight_s=flight_s,
        returns=300,
        rms_ps=50,
        skew=None,
        kurtosis=None,
        peak_minus_mean_ps=None,
        final=final,
    )


def weather():
    return bus.WeatherReport(time=at(), source="fixed", **asdict(WEATHER))
