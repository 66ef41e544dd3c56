"""The columns of a pointing table."""

from functools import partial

import numpy as np

from stationd.earth.atmosphere import Atmosphere
from stationd.earth.instant import Instant
from stationd.earth.site import Site, az_el_deg, geodetic
from stationd.earth.units import Floats
from stationd.orbits.forecast import Forecast
from stationd.orbits.orbit import Positions
from stationd.pointing import looks
from stationd.pointing.interpolation import interpolated

# For x, y, z, range rate and flight time: a fifth of the error that `ephemeris_at` states.
_TOLERANCES = np.array([1e-4, 1e-4, 1e-4, 2e-4, 0.2e-12])


def ephemeris_at(
    forecast: Forecast, site: Site, base: Instant, offsets_s: Floats, air: Atmosphere | None = None
) -> dict[str, Floats]:
    """The table at offsets from `base`.

    Thousands of close times are interpolated, to within 1 mm, 1 mm/s and 1 ps of flight time.
    """
    table = np.empty((len(offsets_s), len(_TOLERANCES)))
    # Each row comes from one source, so that no derivative is taken across two.
    for orbit, mine in forecast.share_out(base, offsets_s):
        rows = slice(None) if mine.all() else mine
        compute = partial(_direct, orbit, site, base)
        table[rows] = interpolated(compute, offsets_s[rows], _TOLERANCES)
    xyz_m, rate_m_s, flight_s = table[:, :3], table[:, 3], table[:, 4]
    enu_m = site.to_enu(xyz_m)
    (az_deg, el_deg), (lat_deg, lon_deg, height_m) = az_el_deg(enu_m), geodetic(xyz_m)
    columns = {
        "az_deg": az_deg,
        "el_deg": el_deg,
        "range_m": looks.length(enu_m),
        "range_rate_m_s": rate_m_s,
        "flight_s": flight_s,
        "lat_deg": lat_deg,
        "lon_deg": lon_deg,
        "height_m": height_m,
        "xyz_m": xyz_m,
    }
    if air:
        columns["troposphere_m"] = air.delay_m(np.sin(np.radians(el_deg)))
        columns["refraction_deg"] = np.array([air.refraction_deg(each) for each in el_deg.tolist()])
    return columns


def _direct(orbit: Positions, site: Site, base: Instant, offsets_s: Floats) -> Floats:
    xyz_m = orbit.positions_m(base, offsets_s)
    rate_m_s = looks.range_rate_m_s(orbit, site, base, offsets_s)
    flight_s = looks.flight_s(site, looks.up_leg(orbit, site, base, offsets_s))
    return np.column_stack([xyz_m, rate_m_s, flight_s])
