"""Frames that do not turn with the Earth, as rotations from each to Earth-fixed."""

from collections.abc import Callable

import erfa
import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.orientation import eop_table
from stationd.earth.units import JD_OF_MJD_ZERO, S_PER_DAY, Floats

# One matrix for each offset from the instant.
Frame = Callable[[Instant, Floats], Floats]

_RATE_STEP_S = 20.0


def tt_jd(base: Instant, offsets_s: Floats) -> tuple[float, Floats]:
    return base.tai_jd(np.asarray(offsets_s) + erfa.TTMTAI)


def _orientation(base: Instant, offsets_s: Floats) -> tuple[float, Floats, Floats, Floats]:
    """A whole Julian date, the days since on TT and on UT1, and the pole's matrix."""
    jd, days = base.tai_jd(offsets_s)
    pole_x, pole_y, ut1_s = eop_table().at(jd - JD_OF_MJD_ZERO + days)
    pole = erfa.pom00(pole_x, pole_y, 0.0)
    return jd, days + erfa.TTMTAI / S_PER_DAY, days + ut1_s / S_PER_DAY, pole


def gcrs(base: Instant, offsets_s: Floats) -> Floats:
    """The celestial frame, good to a milliarcsecond."""
    jd, tt, ut1, pole = _orientation(base, offsets_s)
    return np.asarray(erfa.c2tcio(erfa.c2i00b(jd, tt), erfa.era00(jd, ut1), pole))


def eme2000(base: Instant, offsets_s: Floats) -> Floats:
    return np.asarray(gcrs(base, offsets_s) @ erfa.bp00(erfa.DJ00, 0)[0].T)


def mean_of_date(base: Instant, offsets_s: Floats) -> Floats:
    return np.asarray(gcrs(base, offsets_s) @ erfa.tr(erfa.pmat00(*tt_jd(base, offsets_s))))


def true_of_date(base: Instant, offsets_s: Floats) -> Floats:
    return np.asarray(gcrs(base, offsets_s) @ erfa.tr(erfa.pnm00b(*tt_jd(base, offsets_s))))


def teme(base: Instant, offsets_s: Floats) -> Floats:
    jd, _, ut1, pole = _orientation(base, offsets_s)
    return np.asarray(erfa.c2teqx(np.eye(3), erfa.gmst82(jd, ut1), pole))


def greenwich_of_date(base: Instant, offsets_s: Floats) -> Floats:
    """Turns with the Earth, but about the true pole."""
    return _orientation(base, offsets_s)[3]


def itrf(base: Instant, offsets_s: Floats) -> Floats:
    return np.broadcast_to(np.eye(3), (len(offsets_s), 3, 3))


class PoleOfDate:
    """The celestial frame, tilted once so that z is the Earth's axis at an epoch."""

    def __init__(self, epoch: Instant) -> None:
        self.from_gcrs: Floats = erfa.c2i00b(*tt_jd(epoch, np.zeros(1)))[0]

    def __call__(self, base: Instant, offsets_s: Floats) -> Floats:
        return gcrs(base, offsets_s) @ self.from_gcrs.T


def turned(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("nij,nj->ni", matrices, vectors))


def turned_back(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("nji,nj->ni", matrices, vectors))


def states_to_itrf(
    frame: Frame, base: Instant, offsets_s: Floats, xyz_m: Floats, velocity_m_s: Floats
) -> tuple[Floats, Floats]:
    matrices, rates = _with_rates(frame, base, offsets_s)
    return turned(matrices, xyz_m), turned(matrices, velocity_m_s) + turned(rates, xyz_m)


def states_from_itrf(
    frame: Frame, base: Instant, offsets_s: Floats, xyz_m: Floats, velocity_m_s: Floats
) -> tuple[Floats, Floats]:
    matrices, rates = _with_rates(frame, base, offsets_s)
    moving_m_s = turned_back(matrices, velocity_m_s) + turned_back(rates, xyz_m)
    return turned_back(matrices, xyz_m), moving_m_s


def _with_rates(frame: Frame, base: Instant, offsets_s: Floats) -> tuple[Floats, Floats]:
    # A plain spin about z would miss the pole's offset, which is 3 mm/s at the height of GPS.
    times_s = offsets_s + _RATE_STEP_S * np.arange(-2, 3)[:, None]
    far_back, back, now, on, far_on = frame(base, times_s.ravel()).reshape(5, -1, 3, 3)
    return now, (8 * (on - back) - (far_on - far_back)) / (12 * _RATE_STEP_S)
