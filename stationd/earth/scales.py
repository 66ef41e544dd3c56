"""The time scales that orbit files are dated in."""

import erfa
import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.orientation import eop_table
from stationd.earth.units import JD_OF_MJD_ZERO, MJD_OF_1970, PS_PER_DAY, PS_PER_S

_BEHIND_TAI_MS = {"TAI": 0, "BDT": 33_000, "BDS": 33_000} | dict.fromkeys(("TT", "TDB"), -32_184)
_BEHIND_TAI_MS |= dict.fromkeys(("GPS", "GAL", "QZS", "IRN"), 19_000)
# Files that say GLO mean UTC(SU), without the three hours of Moscow time.
SCALES = ("UTC", "GLO", "UT1", *_BEHIND_TAI_MS)


def instant_on(scale: str, mjd: int, of_day_ps: int) -> Instant:
    """The instant at which a clock on this scale shows this date."""
    if scale in ("UTC", "GLO"):
        return Instant.from_utc(mjd, of_day_ps)
    shown = Instant((mjd - MJD_OF_1970) * PS_PER_DAY + of_day_ps)
    days = of_day_ps / PS_PER_DAY
    if scale == "UT1":
        return shown.plus(-float(eop_table().at(np.array([mjd + days]))[2][0]))
    if scale not in _BEHIND_TAI_MS:
        raise ValueError(f"the time system {scale!r} is not one of {', '.join(SCALES)}")
    if scale == "TDB":
        shown = shown.plus(-float(erfa.dtdb(JD_OF_MJD_ZERO + mjd, days, 0, 0, 0, 0)))
    return Instant(shown.ps + _BEHIND_TAI_MS[scale] * PS_PER_S // 1000)
