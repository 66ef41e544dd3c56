"""A station fix and an identification, at the usual size and at ten times it."""

import time

import numpy as np
from skyfield.api import EarthSatellite, load, wgs84

from stationd.earth.site import Site
from stationd.fixes.identify import Curves
from stationd.fixes.station.fix import fix_stations
from stationd.formats.predictions.tle import parse_tles
from stationd.orbits.elements import ElementOrbit
from tests.benchmarks.timing import Row
from tests.fixes import made
from tests.support import DEMO_TLE, GRAZ


def cpu_s(work):
    start_s = time.process_time()
    work()
    return time.process_time() - start_s


def measure():
    random, near, chosen = np.random.default_rng(1), {"0001": Site(46, 17, 0)}, made.passes(days=28)
    for name, kind in ("ranges", made.ranges), ("Doppler counts", made.counts):
        took_s = []
        for count in 10_000, 100_000:
            passes = made.station_passes(
                kind, chosen, count // len(chosen) + 1, random, (5, 2, 0.5)
            )
            took_s.append(cpu_s(lambda passes=passes: fix_stations(passes, near, False)))
        yield Row(
            f"station fix from 10,000 {name}",
            f"{took_s[0]:.2f} s",
            f"ten times as many, {took_s[1]:.1f} s",
            f"{took_s[1] / took_s[0]:.1f}× as long",
            "under 2 s; at most 15×",
            took_s[0] < 2 and took_s[1] <= 15 * took_s[0],
        )

    found, lines = chosen[0], DEMO_TLE.read_text().splitlines()
    arc = made.counts(made.forecast(), "0001", found.rise, made.spread_s(found, 100), random)
    tle, curves = parse_tles(lines, DEMO_TLE)[0], Curves([arc], made.NETWORK)
    our_s, many_s = (
        cpu_s(lambda count=count: [curves.match(ElementOrbit(tle)) for _ in range(count)])
        for count in (1000, 10_000)
    )
    *day, second = found.rise.calendar()
    times = load.timescale().utc(*day, second + arc.times_s)
    times.gast, times.M, times.MT = times.tt * 0.0, np.identity(3), np.identity(3)  # as in `looks`
    place = wgs84.latlon(GRAZ.lat_deg, GRAZ.lon_deg, GRAZ.height_m)

    def theirs():
        for _ in range(1000):
            (EarthSatellite(tle.line1, tle.line2) - place).at(times).frame_latlon_and_rates(place)

    their_s = cpu_s(theirs)
    yield Row(
        "identify among 1,000 candidates, 100 counts",
        f"{our_s:.2f} s; ten times as many, {many_s:.1f} s",
        f"Skyfield's range rates, {their_s:.2f} s",
        f"{their_s / our_s:.1f}× as fast",
        "under 5 s; at most 15× for ten times",
        our_s < 5 and many_s <= 15 * our_s,
    )
