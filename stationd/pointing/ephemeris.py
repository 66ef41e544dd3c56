"""The columns of a pointing table."""

from collections.abc import Sequence

import numpy as np

from stationd.earth.atmosphere import Atmosphere
from stationd.earth.instant import Instant
from stationd.earth.site import Site, az_el_deg, geodetic
from stationd.earth.units import Floats
from stationd.orbits.forecast import Forecast
from stationd.pointing import looks


def ephemeris_columns(
    forecast: Forecast, site: Site, times: Sequence[Instant], air: Atmosphere | None = None
) -> dict[str, Floats]:
    base = times[0]
    offsets_s = np.array([each.since(base) for each in times])
    xyz_m, rate_m_s, flight_s = np.empty((len(times), 3)), *np.empty((2, len(times)))
    # Each row comes from one source, so that no derivative is taken across two.
    for orbit, mine in forecast.share_out(base, offsets_s):
        xyz_m[mine] = orbit.positions_m(base, offsets_s[mine])
        rate_m_s[mine] = looks.range_rate_m_s(orbit, site, base, offsets_s[mine])
        flight_s[mine] = looks.flight_s(site, looks.up_leg(orbit, site, base, offsets_s[mine]))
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
