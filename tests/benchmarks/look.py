"""One live look: from an instant to azimuth, elevation, range and their rates."""

import timeit

from skyfield.api import EarthSatellite, load, wgs84

from stationd.earth.instant import Instant
from tests.support import DEMO_TLE, GRAZ, LARES_HIGH, demo_track


def measure():
    track, when, scale = demo_track(), Instant.parse(LARES_HIGH), load.timescale()
    place = wgs84.latlon(GRAZ.lat_deg, GRAZ.lon_deg, GRAZ.height_m)
    seen = EarthSatellite(*DEMO_TLE.read_text().splitlines()[2:4]) - place

    def ours():
        return track.look(when.since(track.base))

    def theirs():
        return seen.at(scale.utc(*when.calendar())).altaz()

    assert abs(ours().el_deg - theirs()[0].degrees) < 0.01
    # In turns: ours takes so little time that one busy moment could cover all its rounds.
    rounds = [[timeit.timeit(each, number=500) / 500 for each in (ours, theirs)] for _ in range(15)]
    our_s, their_s = map(min, zip(*rounds, strict=True))
    yield (
        "one live look",
        f"{our_s * 1e6:.1f} µs",
        f"Skyfield, {their_s * 1e6:.0f} µs",
        f"{their_s / our_s:.0f}× faster",
        "at least 30×",
    )
