"""Where the Sun stands."""

import erfa
import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.orientation import gcrs_to_itrf
from stationd.earth.site import Site, az_el_deg


def sun_az_el_deg(site: Site, when: Instant) -> tuple[float, float]:
    """The geometric direction, which is within 21″ of the apparent one outside the air."""
    jd, fraction = when.tai_jd(np.zeros(1))
    earth_au = erfa.ufunc.epv00(jd, fraction[0])[0]["p"]
    az_deg, el_deg = az_el_deg(site.to_enu(gcrs_to_itrf(when) @ (-earth_au * erfa.DAU)))
    return float(az_deg), float(el_deg)
