"""What a mission allows, read by the simulator for itself: the daemon's reading is under test."""

import math
import os
import time

from stationd.earth.instant import Instant
from stationd_sim.scenario import Satellite

_READ_EVERY_S = 5.0  # by the daemon, which may therefore be this late
_SLACK_S = 2.0


class Restrictions:
    """Follows the go flags, and says when one has said no for long enough to be known."""

    def __init__(self, start: Instant) -> None:
        self._start = start
        self._no_since_s: dict[int, float] = {}

    def is_barred(self, satellite: Satellite, now_s: float) -> bool:
        if all(self._says_go(satellite, *flag, now_s) for flag in satellite.go_flags):
            self._no_since_s.pop(id(satellite), None)
            return False
        since_s = self._no_since_s.setdefault(id(satellite), now_s)
        return now_s - since_s > _READ_EVERY_S + _SLACK_S

    def forget(self) -> None:
        """For when the laser pauses, since a flag is looked at only while it fires."""
        self._no_since_s.clear()

    def _says_go(self, satellite: Satellite, path: str, lasts_s: float, now_s: float) -> bool:
        try:
            with open(path, "rb") as file:  # noqa: PTH123 - the date must be that of this text
                text, written_s = file.read(4096), os.fstat(file.fileno()).st_mtime
        except OSError:
            return False
        lines = text.decode("utf-8-sig", "ignore").replace("\0", "").lower().splitlines()
        words = [
            word for line in lines if not line.lstrip().startswith("#") for word in line.split()
        ]
        if words[-1:] != ["go"] or not all(word.isdecimal() for word in words[1:-1]):
            return False
        target, numbers = satellite.forecast.target, [int(word) for word in words[1:-1]]
        if numbers and numbers[0] and target.ilrs and not target.has_id(str(numbers[0])):
            return False
        minutes = numbers[2] if numbers[2:] else 0
        simulated_s = self._start.plus(now_s).since(Instant.from_unix_ns(round(written_s * 1e9)))
        age_s = min(simulated_s, time.time() - written_s, key=abs)
        return -10 <= age_s <= min(lasts_s, 60 * minutes or math.inf)
