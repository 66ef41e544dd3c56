"""The laser permit: our own protocol with the box that holds the shutter (docs/safety.md)."""

import re

from stationd.devices import DeviceSetup, Instant, Reading
from stationd_drivers.wire.link import Lines, LinkedDevice, LinkError
from stationd_drivers.wire.nmea import checksum, frame

_CHALLENGE = re.compile(rb"\$(W,([0-9A-F]{4}),([01]))\*([0-9A-F]{2})$")
_SILENCE_S = 1.0


def decode_challenge(line: bytes) -> tuple[bytes, bool] | None:
    """The counter, and whether the shutter is open."""
    found = _CHALLENGE.search(line)
    if not found or checksum(found[1]) != int(found[4], 16):
        return None
    return found[2], found[3] == b"1"


class WatchdogPermit(LinkedDevice):
    """The permit box. The shutter stays open only while the driver echoes the box's counter."""

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 115_200)
        setup.refuse_options()
        self._until: Instant | None = None
        self._counter = b""  # the last that was heard, even on an earlier connection
        self.shutter_open: Reading[bool] | None = None

    def renew(self, until: Instant) -> None:
        self._until = until

    def revoke(self) -> None:
        if self._until is not None:
            self._until = None
            self.link.write(frame(b"X"))

    async def session(self) -> None:
        link, lines = self.link, Lines()
        heard = link.now()
        try:
            while True:
                challenges = map(decode_challenge, lines.feed(await link.read(_SILENCE_S)))
                now = link.now()
                valid = [challenge for challenge in challenges if challenge]
                # A box that repeats its counter has hung, and its shutter state is as old.
                if valid and valid[-1][0] != self._counter:
                    self._counter, is_open = valid[-1]
                    heard, self.shutter_open = now, Reading(is_open, now)
                    link.answered("permit watchdog")
                    # The upper bound keeps a clock that steps back from stretching a permit.
                    if self._until is not None and 0 < self._until.since(now) < 1:
                        link.write(frame(b"P," + self._counter))
                elif abs(now.since(heard)) >= _SILENCE_S:
                    if valid:
                        raise LinkError("the box repeats its counter; restart it")
                    raise link.silence()
        finally:
            self.revoke()
            self.shutter_open = None
