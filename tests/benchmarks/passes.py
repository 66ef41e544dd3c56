"""A day's passes of 2,000 objects: our whole command, beside brahe's and Skyfield's searches.

Each side is timed by its CPU time on one thread. Brahe can use every core, which we do not, so
it is also timed that way, by the clock.
"""

import json
import os
import time
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import astropy_iers_data
import brahe
from skyfield.api import EarthSatellite, load, wgs84

from stationd.earth.instant import Instant
from stationd.orbits.catalog import Catalog
from tests.benchmarks.timing import Row, cpu_s, in_turns
from tests.support import GRAZ, GRAZ_TEXT, SHARED, cli, write

START, MIN_EL_DEG, OBJECTS = Instant.parse("2014-08-27"), 10, 2000
CATALOGUE = SHARED / "data/tle/TLE_20140827.txt.gz"
# brahe trades passes for speed. Its default step loses 1 in 1,000, and the second setting 1 in 100.
# Each is a step in seconds, whether the step adapts, and the ratio that we aim for.
BRAHE_SETTINGS = (60, False, 3), (120, True, 1)
EDGE_TOLERANCE_S = 0.02  # as good as our own rise and set


def element_sets():
    sets = [forecast.orbits[0].elements for forecast in Catalog([CATALOGUE]).forecasts]
    fresh = [each for each in sets if abs(START.since(each.epoch)) < 5 * 86_400]
    return [fresh[index * len(fresh) // OBJECTS] for index in range(OBJECTS)]


def our_command(sets, folder):
    path = write(folder / "a.tle", [line for each in sets for line in (each.line1, each.line2)])
    flags = "--predictions", path, "--site", GRAZ_TEXT, "--from", START, "--min-el", MIN_EL_DEG
    # As an installed package runs: from compiled bytecode, with buffered output.
    unset = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONUNBUFFERED": ""}
    env = os.environ | unset | {"PYTHONPYCACHEPREFIX": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    return lambda: cli("passes", *flags, "--json", env=env, check=True).stdout


def brahe_search(sets, step_s, adaptive, parallel=False):
    """Only the search is timed, without the import or the reading of the elements."""
    # From our own copy of the table, so that brahe downloads nothing.
    table = brahe.FileEOPProvider.from_standard_file(astropy_iers_data.IERS_A_FILE, True, "Hold")
    brahe.set_global_eop_provider(table)
    start = brahe.Epoch.from_datetime(*START.calendar(), 0.0, brahe.TimeSystem.UTC)
    place = brahe.PointLocation(GRAZ.lon_deg, GRAZ.lat_deg, GRAZ.height_m)
    orbits = [brahe.SGPPropagator.from_tle(each.line1, each.line2) for each in sets]
    config = brahe.AccessSearchConfig(
        step_s, adaptive_step=adaptive, parallel=parallel, time_tolerance=EDGE_TOLERANCE_S
    )
    limits = start, start + 86_400.0, brahe.ElevationConstraint(MIN_EL_DEG)

    def middles_s(windows):
        return [(each.satellite_id, each.midtime - start) for each in windows]

    return lambda: brahe.location_accesses(place, orbits, *limits, config=config), middles_s


def skyfield_search(sets):
    scale, place = load.timescale(), wgs84.latlon(GRAZ.lat_deg, GRAZ.lon_deg, GRAZ.height_m)
    start = scale.utc(*START.calendar())
    orbits = [EarthSatellite(each.line1, each.line2, ts=scale) for each in sets]

    def peaks_s(events):
        return [
            (each.target.norad, (tt - start.tt) * 86_400)
            for each, (times, kinds) in zip(sets, events, strict=True)
            for tt in (times.tt[kinds == 1] if len(kinds) else [])
        ]

    return lambda: [o.find_events(place, start, start + 1, MIN_EL_DEG) for o in orbits], peaks_s


def measure():
    if not CATALOGUE.exists():
        yield Row("a day's passes", f"not run: {CATALOGUE} is absent", "", "", "to be run", False)
        return
    sets = element_sets()
    peers = [
        (
            f"brahe, {'adaptive ' if adaptive else ''}{step_s} s steps",
            least,
            *brahe_search(sets, step_s, adaptive),
        )
        for step_s, adaptive, least in BRAHE_SETTINGS
    ]
    peers.append(("Skyfield", 3, *skyfield_search(sets)))
    name = f"brahe, 60 s steps, on {os.cpu_count()} cores"
    on_every_core = name, 1, *brahe_search(sets, 60, adaptive=False, parallel=True)
    with TemporaryDirectory() as folder:
        command = our_command(sets, Path(folder))
        command()  # compiles the bytecode
        yield from rows(command, peers, cpu_s)
        yield from rows(command, [on_every_core], time.perf_counter)


def rows(command, peers, clock_s):
    (our_s, printed), *theirs = in_turns([command, *(peer[2] for peer in peers)], 3, clock_s)
    spans_s, found = defaultdict(list), list(map(json.loads, printed.splitlines()))
    for row in found:
        spans_s[row["norad"]].append([Instant.parse(row[k]).since(START) for k in ("rise", "set")])
    for (name, least, _, moments_s), (their_s, result) in zip(peers, theirs, strict=True):
        moments = moments_s(result)
        missed = sum(
            not any(rise_s - 1 <= at_s <= set_s + 1 for rise_s, set_s in spans_s[norad])
            for norad, at_s in moments
        )
        yield Row(
            f"a day's passes of {OBJECTS:,} objects, the whole command",
            f"{our_s:.2f} s; finds {len(found):,}, and misses {missed} of the peer's",
            f"{name}, {their_s:.1f} s; finds {len(moments):,}",
            f"{their_s / our_s:.1f}× as fast",
            f"at least {least}×, none missed",
            their_s / our_s >= least and not missed and len(moments) > 0,
        )
