"""Keeps a group of counters synchronised to UTC through a visit, and watches their PPS."""

from collections.abc import Callable, Mapping

from stationd.control.timing.pps_sync import NotSynchronised, PpsSync
from stationd.devices import Counter, Instant, Status

_PATIENCE_S = 20.0  # a TICC takes 12 s to start


class Synchroniser(PpsSync):
    """Each visit is synchronised anew as it begins. Between visits the PPS is only watched."""

    def __init__(
        self, devices: Mapping[str, Counter], alarm: Callable[[str | None], None], now: Instant
    ) -> None:
        """`alarm` is told what is wrong with the PPS, or None."""
        super().__init__(devices)
        self._alarm, self._last_good = alarm, now

    def update(self, wanted: bool, now: Instant) -> dict[str, int] | None:
        """Gives the offsets if it has just measured them. If `wanted`, they are then in force."""
        if not wanted:
            self.offsets_ps = None
        if self.offsets_ps:
            self._last_good = now
        if self.offsets_ps or not (wanted or now.since(self._last_good) > _PATIENCE_S / 2):
            return None
        try:
            offsets_ps = self.measure(now)
        except NotSynchronised as lack:
            if any(each.health.status is not Status.OK for each in self._devices.values()):
                self._last_good = now  # the device has an alarm of its own
            elif now.since(self._last_good) > _PATIENCE_S:
                self._alarm(str(lack))
            return None
        self._last_good, self.offsets_ps = now, offsets_ps if wanted else None
        self._alarm(None)
        return offsets_ps
