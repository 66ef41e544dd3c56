"""Measures normal points against those that real stations and the ILRS's own program made."""

import json
from collections import defaultdict
from dataclasses import replace

import numpy as np

from stationd.earth.instant import Instant, parse_ps
from stationd.earth.units import PS_PER_M
from stationd.formats.crd.model import Ranges
from stationd.formats.crd.reader import read_crd
from stationd.formats.crd.writer import crd_blocks
from stationd.formats.text import write_blocks
from tests.support import shared

BLITS = "data/slr-matched/blits-2012-06/7841_blits_20120626_1855.frd"
PS_PER_MM = PS_PER_M / 1000


def blits_arguments():
    cpf = shared("data/slr-matched/blits-2012-06/blits_cpf_120626_6801.hts")
    return "--predictions", cpf, "--sites", shared("data/stations/SLRF2020_POS+VEL_2023.10.02.snx")


def points_of(rows):
    """Epochs and flight times in picoseconds, and counts."""
    return [
        (Instant.parse(row["time"]).ps, round(row["flight_s"] * 1e12), row["returns"])
        for row in rows
        if row["kind"] == "normal-point" and row["final"]
    ]


def smooth_curve(this):
    """One curve through a pass, by numpy alone. It only carries a point to another's epoch."""
    ranges = this.ranges[this.ranges.flag != 1]
    times_s, squares = ranges.epoch_ps / 1e12, ranges.flight_ps.astype(float) ** 2
    degree = min(
        int(np.ptp(times_s) / ranges.flight_ps.min() * 1e12 / 4000) + 5, 14, len(ranges) - 2
    )
    used = np.ones(len(ranges), bool)
    for _ in range(8):
        curve = np.polynomial.Chebyshev.fit(times_s[used], squares[used], degree)
        misfit = np.abs(np.sqrt(curve(times_s)) - ranges.flight_ps)
        used = misfit < 4 * np.sqrt(np.mean(misfit[used] ** 2))
    return lambda epoch_ps: np.sqrt(curve((epoch_ps - this.base.ps) / 1e12))


def differences_mm(ours, theirs, curve, bin_s):
    """For each of theirs: ours of the same bin less it, one way. None where we have none."""

    def bin_of(epoch_ps):
        mjd, of_day_ps = Instant(epoch_ps).utc()
        return mjd, of_day_ps // (bin_s * 10**12)

    mine = {bin_of(epoch): flight - curve(epoch) for epoch, flight, _ in ours}
    return [
        (mine[bin_of(epoch)] - (flight - curve(epoch))) / PS_PER_MM
        if bin_of(epoch) in mine
        else None
        for epoch, flight, _ in theirs
    ]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def lageos_differences_mm(rows):
    """By station."""
    folder, found = shared("data/slr-matched/lageos1-2018-01"), defaultdict(list)
    official = list(read_crd(folder / "lageos1_201801.npt.gz"))
    for this in read_crd(folder / "lageos1_20180112.frd"):
        first, last = (this.base.ps + int(each) for each in this.ranges.epoch_ps[[0, -1]])
        theirs = [
            (point["time"].ps, point["flight_ps"], point["returns"])
            for other in official
            if other.station.pad == this.station.pad
            for point in other.of_kind("11")
            if first - 10**9 <= point["time"].ps <= last + 10**9
        ]
        ours = points_of(row for row in rows if row["station"] == this.station.code)
        ours = [point for point in ours if first <= point[0] <= last]
        found[this.station.code] += differences_mm(ours, theirs, smooth_curve(this), 120)
    return found


def orbitnp_points():
    case, (this,) = (
        json.loads(shared("cases/blits-normal-points.json").read_text()),
        read_crd(shared(BLITS)),
    )
    return [
        (
            this.base.ps + parse_ps(each["seconds_of_day"]),
            parse_ps(each["flight_s"]),
            each["returns"],
        )
        for each in case["normal_points"]
    ]


def blits_differences_mm(ours, theirs):
    (this,) = read_crd(shared(BLITS))
    return differences_mm(ours, theirs, smooth_curve(this), 30)


def buried_blits(path, noise, keep_one_in=1, seed=0):
    """The pass with its flags gone, in noise over a 2 µs gate that is off centre."""
    (this,), random = read_crd(shared(BLITS)), np.random.default_rng(seed)
    kept = this.ranges[::keep_one_in] if keep_one_in else this.ranges[:0]
    epochs_ps = random.integers(this.ranges.epoch_ps[0], this.ranges.epoch_ps[-1], noise)
    flights_ps = smooth_curve(this)(epochs_ps + float(this.base.ps)) + random.uniform(
        -7e5, 13e5, noise
    )
    ranges = Ranges.blank(len(kept) + noise)
    ranges.epoch_ps[:] = np.concatenate([kept.epoch_ps, epochs_ps])
    ranges.flight_ps[:] = np.concatenate([kept.flight_ps, flights_ps])
    ranges.epoch_event[:] = 2
    write_blocks(path, crd_blocks([replace(this, ranges=ranges[ranges.epoch_ps.argsort()])]))
    return path
