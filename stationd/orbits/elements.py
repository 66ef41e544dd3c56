"""Positions from a two-line element set, by SGP4."""

from functools import cached_property
from typing import Any

import numpy as np
from sgp4.api import SGP4_ERRORS, Satrec

from stationd.earth.instant import Instant
from stationd.earth.orientation import teme_to_itrf
from stationd.earth.units import S_PER_DAY, Flags, Floats
from stationd.errors import PredictionError
from stationd.formats.tle import Tle
from stationd.orbits.orbit import Provenance, require_span

# How long elements are trusted either side of their epoch. Drag spoils low orbits sooner.
_LOW_ORBIT_DAYS, _HIGH_ORBIT_DAYS = 30, 90
_LOW_ORBIT_REVS_PER_DAY = 11.25
_PROBES_PER_DAY = 8


class ElementOrbit:
    def __init__(self, tle: Tle, max_age_s: float | None = None) -> None:
        self._tle, self._max_age_s = tle, max_age_s
        self.target = tle.target
        revolution = tle.line2[63:68].strip()
        self.provenance = Provenance(
            "tle", tle.epoch, sequence=int(revolution) if revolution.isdigit() else 0
        )
        if max_age_s is None:
            low = float(tle.line2[52:63]) > _LOW_ORBIT_REVS_PER_DAY
            max_age_s = (_LOW_ORBIT_DAYS if low else _HIGH_ORBIT_DAYS) * S_PER_DAY
        self.start, self.end = tle.epoch.plus(-max_age_s), tle.epoch.plus(max_age_s)

    def __reduce__(self) -> tuple[Any, ...]:
        return ElementOrbit, (self._tle, self._max_age_s)  # SGP4's record cannot be pickled

    def positions_m(self, base: Instant, offsets_s: Floats) -> Floats:
        require_span(self, base, offsets_s)
        ages_s = base.since(self._tle.epoch) + offsets_s
        teme_m, codes, failed = self._propagate(ages_s)
        failed |= (ages_s < self._life_s[0]) | (ages_s > self._life_s[1])
        if failed.any():
            first = int(failed.argmax())
            cause = SGP4_ERRORS.get(int(codes[first]), "the orbit has decayed before then")
            raise PredictionError(
                f"the elements of {self.target.name}, of {self._tle.epoch}, fail at "
                f"{base.plus(offsets_s[first])}: {cause}"
            )
        return teme_to_itrf(teme_m, base, offsets_s)

    def staleness_s(self, base: Instant, offsets_s: Floats) -> Floats:
        return np.abs(base.since(self._tle.epoch) + offsets_s)

    @cached_property
    def _record(self) -> Any:
        return Satrec.twoline2rv(self._tle.line1, self._tle.line2)

    @cached_property
    def _life_s(self) -> tuple[float, float]:
        """The ages at which the model first fails, going back and going on.

        After a re-entry its drag terms diverge, and it soon reports nonsense as a success.
        """
        days = min(self.end.since(self._tle.epoch) / S_PER_DAY, 3650)
        ages_s = np.arange(days * _PROBES_PER_DAY + 1) * S_PER_DAY / _PROBES_PER_DAY
        limits_s = []
        for sign in (-1, 1):
            failed = self._propagate(sign * ages_s)[2]
            limits_s.append(sign * float(ages_s[failed.argmax()] if failed.any() else np.inf))
        return limits_s[0], limits_s[1]

    def _propagate(self, ages_s: Floats) -> tuple[Floats, Any, Flags]:
        record = self._record
        whole_days = np.full(len(ages_s), record.jdsatepoch)
        codes, teme_km, _ = record.sgp4_array(whole_days, record.jdsatepochF + ages_s / S_PER_DAY)
        apogee_km = record.a * (1 + record.ecco) * record.radiusearthkm
        plausible = np.linalg.norm(teme_km, axis=1) < 1.25 * apogee_km
        return teme_km * 1000, codes, (codes != 0) | ~plausible
