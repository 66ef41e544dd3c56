"""Azimuth, elevation and range, once and 100,000 times, beside Skyfield at its fastest."""

import numpy as np
from skyfield.api import EarthSatellite, load, wgs84

import stationd
from stationd.earth.instant import Instant
from stationd.earth.site import az_el_deg
from stationd.pointing.looks import length
from tests.benchmarks.timing import Row, in_turns
from tests.support import DEMO_TLE, GRAZ, LARES_HIGH, demo_forecast, demo_track

SCALE, FORECAST, CALLS = load.timescale(), demo_forecast(), 500
SEEN = EarthSatellite(*DEMO_TLE.read_text().splitlines()[2:4]) - wgs84.latlon(
    GRAZ.lat_deg, GRAZ.lon_deg, GRAZ.height_m
)


def skyfield_el_deg(whole_tt, fractions):
    """With the shortcut of Skyfield's own `find_events`: nutation cancels, so it is left out."""
    times = SCALE.tt_jd(whole_tt, fractions)
    times.gast, times.M, times.MT = times.tt * 0.0, np.identity(3), np.identity(3)
    return SEEN.at(times).altaz()[0].degrees


def direct_el_deg(base, offsets_s):
    enu_m = GRAZ.to_enu(FORECAST.positions_m(base, offsets_s))
    length(enu_m)
    return az_el_deg(enu_m)[1]


def rows(jobs, theirs, calls, unit, per_s):
    """`jobs` holds what is measured, how, and the least ratio that meets its target."""

    def repeated(job):
        return lambda: [job() for _ in range(calls)][-1]

    *ours, (their_s, their_deg) = in_turns([*map(repeated, [*(j[1] for j in jobs), theirs])], 9)
    for (what, _, least), (our_s, our_deg) in zip(jobs, ours, strict=True):
        assert np.abs(our_deg - their_deg).max() < 0.01
        yield Row(
            what,
            f"{our_s / calls * per_s:.1f} {unit}",
            f"Skyfield, {their_s / calls * per_s:.0f} {unit}",
            f"{their_s / our_s:.1f}× as fast",
            f"at least {least:g}×",
            their_s / our_s >= least,
        )


def measure():
    track, when = demo_track(), Instant.parse(LARES_HIGH)
    at, now = SCALE.utc(*when.calendar()), np.zeros(1)
    once = (
        ("one look, computed directly", lambda: direct_el_deg(when, now), 1),
        ("one look from a fitted Track", lambda: track.look(when.since(track.base)).el_deg, 10),
    )
    yield from rows(once, lambda: skyfield_el_deg(at.whole, at.tt_fraction), CALLS, "µs", 1e6)

    offsets_s = np.arange(100_000) * 0.8
    fractions = at.tt_fraction + offsets_s / 86_400
    loaded = stationd.load_predictions(DEMO_TLE)
    span = {"start": when, "end": when.plus(offsets_s[-1] + 0.1)}
    many = (
        ("100,000 looks, each computed directly", lambda: direct_el_deg(when, offsets_s), 0.8),
        (
            "100,000 looks by `stationd.ephemeris`, fitting included",
            lambda: stationd.ephemeris(loaded, GRAZ, target="LARES", step=0.8, **span).el_deg,
            1,
        ),
    )

    def theirs():  # in parts that fit the processor's cache, which is its fastest way
        return np.concatenate([skyfield_el_deg(at.whole, part) for part in np.split(fractions, 10)])

    yield from rows(many, theirs, 1, "ms", 1e3)
