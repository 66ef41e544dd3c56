"""Where a catalogue star is seen."""

import math

import erfa
import numpy as np

from stationd.earth.atmosphere import Atmosphere
from stationd.earth.instant import Instant
from stationd.earth.orientation import eop_table
from stationd.earth.site import Site
from stationd.earth.units import JD_OF_MJD_ZERO
from stationd.formats.sightings import Seen, Star


def star_seen(star: Star, site: Site, when: Instant, air: Atmosphere | None) -> Seen:
    """With proper motion, parallax, light bending, aberration, precession, nutation and the pole.

    The refraction is the one that tracking applies, so that no difference ends up in the model.
    """
    jd, fraction = when.tai_jd(np.zeros(1))
    pole_x, pole_y, ut1_s = eop_table().at(jd - JD_OF_MJD_ZERO + fraction)
    # ERFA turns UTC back into TAI by a table of its own, which may be older than ours.
    *utc, _ = erfa.ufunc.taiutc(jd, fraction)
    behind_s = erfa.ufunc.dat(*erfa.jd2cal(*utc))[0]
    dec = math.radians(star.dec_deg)
    az, zenith, *_ = erfa.ufunc.atco13(
        math.radians(star.ra_deg),
        dec,
        star.pm_ra_mas_yr * erfa.DMAS2R / math.cos(dec),
        star.pm_dec_mas_yr * erfa.DMAS2R,
        max(star.parallax_mas, 0) / 1000,
        0.0,
        *utc,
        ut1_s + behind_s,
        math.radians(site.lon_deg),
        math.radians(site.lat_deg),
        site.height_m,
        pole_x,
        pole_y,
        *(0.0, 0.0, 0.0, 1.0),  # no air
    )
    el_deg = 90 - math.degrees(zenith[0])
    return Seen(math.degrees(az[0]), el_deg + (air.refraction_deg(el_deg) if air else 0))
