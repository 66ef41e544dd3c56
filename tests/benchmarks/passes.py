"""A day's passes of 1,000 satellites, and 100,000 looks at one."""

import os
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from skyfield.api import EarthSatellite, load, wgs84

from stationd.earth.instant import Instant
from stationd.earth.site import az_el_deg
from stationd.orbits.catalog import Catalog
from stationd.orbits.elements import ElementOrbit
from stationd.pointing.looks import length
from stationd.pointing.passes import find_all_passes
from tests.support import DEMO_TLE, GRAZ, GRAZ_TEXT, SHARED, cli, demo_forecast, write

START, MIN_EL_DEG = Instant.parse("2014-08-27"), 10
PLACE = wgs84.latlon(GRAZ.lat_deg, GRAZ.lon_deg, GRAZ.height_m)


def timed(job, repeat=1):
    """The least CPU time of so many runs, and the result."""
    times_s = []
    for _ in range(repeat):
        began_s, result = time.process_time(), job()
        times_s.append(time.process_time() - began_s)
    return min(times_s), result


def element_sets():
    """From a real catalogue where it is at hand, or else the demo's few, over and over."""
    real = SHARED / "data/tle/TLE_20140827.txt.gz"
    sets = [f.orbits[0].elements for f in Catalog([real if real.exists() else DEMO_TLE]).forecasts]
    fresh = [each for each in sets if abs(START.since(each.epoch)) < 5 * 86_400]
    return [fresh[index * len(fresh) // 1000] for index in range(1000)]


def passes():
    sets, scale = element_sets(), load.timescale()
    window = scale.utc(2014, 8, 27), scale.utc(2014, 8, 28)

    def ours():
        orbits = [ElementOrbit(each) for each in sets]
        return find_all_passes(orbits, GRAZ, START, START.plus(86_400), MIN_EL_DEG)

    def theirs():
        satellites = (EarthSatellite(each.line1, each.line2, ts=scale) for each in sets)
        return [each.find_events(PLACE, *window, MIN_EL_DEG) for each in satellites]

    (our_s, found), (their_s, events) = timed(ours, 3), timed(theirs, 2)
    missed = total = 0
    for mine, (times, kinds) in zip(found, events, strict=True):
        spans_s = (
            [(p.rise.since(START), p.set.since(START)) for p in mine]
            if isinstance(mine, list)
            else []
        )
        for peak_s in (times.tt[kinds == 1] - window[0].tt) * 86_400 if len(kinds) else []:
            total += 1
            missed += not any(rise_s - 1 <= peak_s <= set_s + 1 for rise_s, set_s in spans_s)
    yield (
        "a day's passes of 1,000 satellites",
        f"{our_s:.2f} s; {missed} of {total} peaks missed",
        f"Skyfield, {their_s:.1f} s",
        f"{their_s / our_s:.1f}× faster",
        "at least 5×, none missed",
    )
    with TemporaryDirectory() as folder:
        path = write(Path(folder, "a.tle"), [x for each in sets for x in (each.line1, each.line2)])
        window_flags = "--from", START, "--min-el", MIN_EL_DEG, "--json"
        before_s = sum(os.times()[2:4])
        flags = "--predictions", path, "--site", GRAZ_TEXT, *window_flags
        assert cli("passes", *flags, cwd=folder).stdout  # in a process of its own
        whole_s = sum(os.times()[2:4]) - before_s
    what, ratio = "the whole command: start-up, reading, lighting and rows too", their_s / whole_s
    yield (
        what,
        f"{whole_s:.2f} s",
        f"Skyfield's search, {their_s:.1f} s",
        f"{ratio:.1f}× faster",
        "",
    )


def looks():
    forecast, scale, offsets_s = demo_forecast(), load.timescale(), np.arange(100_000) * 0.8
    seen = EarthSatellite(*DEMO_TLE.read_text().splitlines()[2:4]) - PLACE

    def ours():
        enu_m = GRAZ.to_enu(forecast.positions_m(START, offsets_s))
        return az_el_deg(enu_m)[1], length(enu_m)

    def theirs():  # in parts, or its nutation series would take gigabytes
        parts = (scale.utc(2014, 8, 27, 0, 0, part) for part in np.split(offsets_s, 10))
        return np.concatenate([seen.at(each).altaz()[0].degrees for each in parts])

    (our_s, (our_deg, _)), (their_s, their_deg) = timed(ours, 3), timed(theirs)
    assert np.abs(our_deg - their_deg).max() < 0.01
    ratio = f"{their_s / our_s:.0f}× faster"
    return "100,000 looks", f"{our_s:.3f} s", f"Skyfield, {their_s:.1f} s", ratio, "at least 20×"


def measure():
    yield from passes()
    yield looks()
