"""How old a message is, by a time stamp in an unknown time zone, from a clock that may be wrong."""

import math
from datetime import UTC, datetime

from stationd.devices import Instant
from stationd.earth.units import MJD_OF_1970, PS_PER_S, S_PER_DAY

LATEST_S = 5.0  # a feed that is later than this would miss an aircraft that has just appeared
AHEAD_S = 2.0  # a clock that is further ahead than this is wrong
_ZONE_STEP_S, _WIDEST_ZONE_S = 900, 15 * 3600
_MOST_AHEAD_S = 60.0  # further ahead, a stamp may as well be late in the next zone


def unix_s(time: Instant) -> float:
    mjd, of_day_ps = time.utc()
    return (mjd - MJD_OF_1970) * S_PER_DAY + of_day_ps / PS_PER_S


def stamp_s(year: int, month: int, day: int, hour: int, minute: int, second: float) -> float | None:
    """Unix time, if the stamp were in UTC. None for a date that does not exist."""
    try:
        return datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp() + second
    except ValueError:
        return None


class StampClock:
    """The clock behind a feed's stamps. Every time zone is whole quarters of an hour from UTC."""

    def __init__(self) -> None:
        self._last: tuple[float, float] | None = None  # the lag, and the zone's share of it

    def age_s(self, stamp_s: float, now: Instant) -> float | None:
        """Negative if the clock is ahead. None if it is further off than any zone or delay."""
        lag_s = unix_s(now) - stamp_s
        zone_s: float = math.floor((lag_s + _MOST_AHEAD_S) / _ZONE_STEP_S) * _ZONE_STEP_S
        if self._last and abs(lag_s - self._last[0]) < _MOST_AHEAD_S:
            # Summer time comes in one step. A lag that creeps up to the next zone is still a lag.
            zone_s = min(zone_s, self._last[1])
        elif abs(lag_s) > _WIDEST_ZONE_S:
            return None
        self._last = lag_s, zone_s
        return lag_s - zone_s
