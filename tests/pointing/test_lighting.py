import numpy as np
import pytest

from stationd.earth.instant import Instant
from stationd.earth.site import Site, az_el_deg
from stationd.earth.sun import sun_itrf_m
from stationd.orbits.catalog import Catalog
from stationd.pointing.lighting import Lighting, light_passes
from stationd.pointing.passes import find_all_passes
from tests.support import DEMO_TLE

START = Instant.parse("2014-08-26T16:00:00Z")
SITE = Site(15, 15, 0)


def within(spans, base, times_s):
    edges_s = [when.since(base) for span in spans for when in span]
    return np.searchsorted(edges_s, times_s) % 2 == 1


def test_shadow_and_visibility_are_as_a_ray_to_the_sun_has_them():
    forecasts, kinds = Catalog([DEMO_TLE]).forecasts, set()
    passes = find_all_passes(forecasts, SITE, START, START.plus(45_000), 0)
    for forecast, *mine in zip(
        forecasts, passes, light_passes(forecasts, passes, SITE), strict=True
    ):
        for this, lighting in zip(*mine, strict=True):
            edges_s = [t.since(this.rise) for s in lighting.shadows + lighting.visible for t in s]
            times_s = np.append(np.arange(1, 4000, 15), np.add.outer(edges_s, [-0.2, 0.2]))
            times_s = times_s[(times_s > 0) & (times_s < this.set.since(this.rise))]
            xyz_m, sun_m = forecast.positions_m(this.rise, times_s), sun_itrf_m(this.rise, times_s)
            ray = (sun_m - xyz_m) / np.linalg.norm(sun_m - xyz_m, axis=1)[:, None]
            miss_m = np.linalg.norm(np.cross(xyz_m, ray), axis=1)
            hidden = ((xyz_m * ray).sum(axis=1) < 0) & (miss_m < 6_378_137)
            dark = az_el_deg(SITE.to_enu(sun_m))[1] < -6
            assert (within(lighting.shadows, this.rise, times_s) == hidden).all()
            assert (within(lighting.visible, this.rise, times_s) == (dark & ~hidden)).all()
            assert lighting.light == (
                "shadow" if hidden.all() else "partly" if hidden.any() else "sunlit"
            )
            kinds.add((lighting.light, bool(lighting.visible)))
    assert kinds >= {("sunlit", False), ("sunlit", True), ("partly", True), ("shadow", False)}


@pytest.mark.parametrize(
    ("sun_el_deg", "sky"),
    [(-0.5, "day"), (-3, "civil"), (-11, "nautical"), (-17, "astronomical"), (-19, "night")],
)
def test_twilights(sun_el_deg, sky):
    assert Lighting([], [], "sunlit", sun_el_deg).twilight == sky
