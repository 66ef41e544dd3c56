"""ADS-B in the SBS-1 BaseStation format, as decoders serve it on TCP port 30003."""

import re
from typing import Annotated

import msgspec

from stationd.devices import Altitude, DeviceSetup, Instant
from stationd_drivers.aircraft.feed import NO_BROADCAST, RadioWatch, StreamFeed
from stationd_drivers.aircraft.fields import (
    ADDRESS,
    ALTITUDES_M,
    FASTEST_M_S,
    FOOT_M,
    KNOT_M_S,
    STEEPEST_M_S,
    Values,
    callsign,
    given,
    number,
    place,
)
from stationd_drivers.aircraft.stamps import AHEAD_S, LATEST_S, StampClock, stamp_s
from stationd_drivers.aircraft.tracks import put
from stationd_drivers.wire.link import Lines

_STAMP = re.compile(rb"(\d{4})[/-](\d\d?)[/-](\d\d?),(\d\d?):(\d\d):(\d\d(?:\.\d+)?)")
_SURFACE, _AIRBORNE, _VELOCITY = "2", "3", "4"
_BETWEEN_S = 2.0  # how long a timely line speaks for the feed among late ones
_DOUBTED_S = 60.0  # after a late line. A heartbeat has no stamp, so it proves nothing
_LATE = (
    f"its time stamps are over {LATEST_S:g} s old: the feed is late or frozen, or the decoder's "
    "clock is wrong; set that clock by NTP and restart the decoder. If the stamps cannot be put "
    "right, set options.use_stamps = false"
)


def decode_sbs(line: bytes) -> tuple[str, Values] | None:
    """The address, and those fields of an Aircraft that the line gives."""
    fields = line.decode("latin-1").split(",")
    if len(fields) < 22 or fields[0] not in ("MSG", "MLAT"):
        return None
    if not ADDRESS.fullmatch(address := fields[4].upper()):
        return None
    values = place(fields[14], fields[15]) | {
        "callsign": callsign(fields[10]),
        "altitude_m": number(fields[11].removesuffix("H"), *ALTITUDES_M, FOOT_M),
        "speed_m_s": number(fields[12], 0, FASTEST_M_S, KNOT_M_S),
        "track_deg": number(fields[13], 0, 360),
        "climb_m_s": number(fields[16].removesuffix("H"), -STEEPEST_M_S, STEEPEST_M_S, FOOT_M / 60),
    }
    if values["altitude_m"] is not None:
        values["altitude_kind"] = Altitude.GEOMETRIC if "H" in fields[11] else Altitude.PRESSURE
    if fields[1] == _SURFACE:
        values["on_ground"] = True
    elif fields[1] == _AIRBORNE:  # whatever its flag says, unless an altitude can bear that out
        values["on_ground"] = fields[21] in ("-1", "1") and values["altitude_m"] is not None
    elif fields[1] == _VELOCITY and fields[21] == "0":
        values["on_ground"] = False
    return address, given(values)


def _stamp_s(line: bytes) -> float | None:
    """When the message was received or, failing that, sent on."""
    found = _STAMP.search(line)
    if not found:
        return None
    year, month, day, hour, minute = map(int, found.groups()[:5])
    return stamp_s(year, month, day, hour, minute, float(found[6]))


class SbsOptions(msgspec.Struct, forbid_unknown_fields=True):
    """The `options` table of an SBS-1 feed."""

    quiet_s: Annotated[float, msgspec.Meta(ge=1, le=3600)] = 65.0  # an idle readsb waits 60 s
    deaf_s: Annotated[float, msgspec.Meta(ge=0, le=1e6)] = 0.0
    use_stamps: bool = True


class Sbs1(StreamFeed):
    """An SBS-1 feed. Each message tells a part of an aircraft's state."""

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 115_200)
        options = setup.read_options(SbsOptions)
        self.quiet_s, self._use_stamps = options.quiet_s, options.use_stamps
        self._radio = RadioWatch(self._tracks, options.deaf_s)
        self._stamps_are_right = options.use_stamps
        # By address and type of message: the last stamp and latitude, and the time they were given.
        self._last: dict[tuple[str, bytes], tuple[tuple[float, object], Instant]] = {}
        self._late: Instant | None = None
        self._timely_until: Instant | None = None

    @property
    def blind_spots(self) -> list[str]:
        spots = [
            NO_BROADCAST,
            "SBS-1 leaves out positions with GNSS height (ADS-B types 20 to 22), and most decoders "
            'leave out non-ICAO addresses; driver = "aircraft-json" sees both.',
            self._radio.blind_spot,
        ]
        if not self._stamps_are_right:
            spots.append(
                "A late feed would not be noticed, as its time stamps are missing, wrong or not "
                "used; set the decoder's clock by NTP."
            )
        return spots

    def _begin(self) -> None:
        self._lines, self._last_line_valid, self._clock = Lines(), True, StampClock()

    def _feed(self, data: bytes, now: Instant) -> bool:
        alive = False
        for line in self._lines.feed(data):
            message = decode_sbs(line)
            if message:
                self._report(*message, self._date(line, *message, now), now)
                self._radio.received(now)
            # An empty line is the heartbeat, unless it only parts lines of something else.
            alive |= bool(message) or (not line and self._last_line_valid)
            self._last_line_valid = bool(message) or not line
        if alive:
            if doubt := _LATE if self._is_late(now) else self._radio.doubt(now):
                self._distrust(doubt)
            else:
                self._trust("SBS-1 feed", now)
        return alive

    def _date(self, line: bytes, address: str, values: Values, now: Instant) -> Instant:
        """When the line was true, by the host clock. Notes whether it came in time."""
        stamp = _stamp_s(line) if self._use_stamps else None
        age_s = None if stamp is None else self._clock.age_s(stamp, now)
        self._stamps_are_right = age_s is not None and age_s > -AHEAD_S
        time = now.plus(-max(age_s or 0, 0))
        if stamp is not None:  # a repeat is as old as the original, whatever the clock
            key, content = (address, line[:6]), (stamp, values.get("lat_deg"))
            last = self._last.get(key)
            if last and last[0] == content:
                time = min(time, last[1])
            put(self._last, key, (content, time))
        if age_s is not None and now.since(time) > LATEST_S:
            self._late = now
        else:
            self._late, self._timely_until = None, min(now.plus(_BETWEEN_S), time.plus(LATEST_S))
        return time

    def _is_late(self, now: Instant) -> bool:
        """Old lines among timely ones, as multilateration gives, only age their own aircraft."""
        if self._late is None or abs(now.since(self._late)) > _DOUBTED_S:
            return False
        return self._timely_until is None or not 0 <= self._timely_until.since(now) <= _BETWEEN_S
