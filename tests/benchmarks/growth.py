"""Reading ten times as much: each format's time and memory, against its own at the usual size."""

import json
import tempfile
import time
import tracemalloc
from pathlib import Path
from statistics import median

from stationd.formats.sightings import read_sightings
from stationd.formats.sites import SiteList
from stationd.orbits.catalog import Catalog
from stationd.store.measurements import Measurements
from tests.benchmarks.timing import Row
from tests.formats.samples import CRD, SINEX, samples
from tests.formats.test_measurements import IOD, tdm
from tests.orbits.samples import START, navigation_lines, omm_lines, omm_values, sp3_lines
from tests.support import GRAZ, cpf_lines, write


def _predictions(path):
    return Catalog([path])


def _measurements(path):
    return Measurements(lambda *_: GRAZ).read([path])


def _navigation(count):
    lines = navigation_lines()
    days = (START.plus(7 * 86_400 * n).calendar() for n in range(count // 2))
    dates = ("{} {:02} {:02}".format(*day) for day in days)
    return lines[:2] + [line.replace("2014 08 26", date) for date in dates for line in lines[2:]]


def _passes(count):
    dates = ("{} {} {}".format(*START.plus(86_400 * n).calendar()) for n in range(count))
    return [line.replace("2014 8 26", date) for date in dates for line in CRD]


def _states(count):
    return [f"{START.plus(n).iso()} 7800 0 0 0 0 7" for n in range(count)]


def _times(count):
    return ("{}{:02}{:02}{:02}{:02}{:02}".format(*START.plus(n).calendar()) for n in range(count))


FILES = {
    "TLE": (_predictions, 500, lambda n: samples()["tle"] * (n // 2)),
    "OMM JSON": (
        _predictions,
        300,
        lambda n: [json.dumps([omm_values() | {"NORAD_CAT_ID": k + 1} for k in range(n)])],
    ),
    "OMM XML": (
        _predictions,
        200,
        lambda n: ["<all>", *omm_lines("xml")[1:] * n, "</all>"],
    ),
    "CPF": (_predictions, 700, lambda n: cpf_lines(count=n)),
    "SP3": (_predictions, 700, lambda n: sp3_lines(count=n)),
    "OEM": (_predictions, 700, lambda n: samples()["oem"][:5] + _states(n)),
    "RINEX": (_predictions, 100, _navigation),
    "CRD": (_measurements, 50, _passes),
    "TDM": (_measurements, 900, lambda n: tdm([], [("RECEIVE_FREQ", k, 4e8) for k in range(n)])),
    "strf": (_measurements, 900, lambda n: [f"{58823 + k / 1e5} 4e8 9 171" for k in range(n)]),
    "IOD": (_measurements, 300, lambda n: [IOD[:23] + when + IOD[37:] for when in _times(n)]),
    "SINEX": (
        lambda path: SiteList([path]),
        200,
        lambda n: [line.replace("0171", f"{k:04}") for k in range(n) for line in SINEX],
    ),
    "sightings": (
        read_sightings,
        200,
        lambda n: samples()["sightings"][:1] + samples()["sightings"][1:] * n,
    ),
}


def _time_s(read, path, times):
    start_s = time.process_time()
    for _ in range(times):
        read(path)
    return (time.process_time() - start_s) / times


def _peak_bytes(read, path):
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growths():
    with tempfile.TemporaryDirectory() as folder:
        for name, (read, count, make) in FILES.items():
            usual, large = (write(Path(folder, str(n)), make(n)) for n in (count, 10 * count))
            # Equal work in turns, so that a change in the machine's speed meets both alike.
            ratios = [_time_s(read, large, 1) / _time_s(read, usual, 10) for _ in range(5)]
            yield name, median(ratios), _peak_bytes(read, large) / _peak_bytes(read, usual)


def measure():
    found = list(growths())
    for column, what in (1, "time"), (2, "memory"):
        worst = max(found, key=lambda row: row[column])
        yield Row(
            f"{what} to read a file ten times the size, worst of {len(found)} formats",
            f"{worst[column]:.1f}× ({worst[0]})",
            "linear, 10×",
            f"{worst[column] / 10:.1f}× linear",
            "at most 1.5×",
            worst[column] <= 15,
        )
