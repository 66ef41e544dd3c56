"""The table of tracks, which joins a feed's partial reports into aircraft."""

import math
from collections import deque
from dataclasses import dataclass, field, replace
from typing import TypeVar

from stationd.devices import Aircraft, Altitude, Instant
from stationd_drivers.aircraft.fields import FASTEST_M_S, Values

K = TypeVar("K")
V = TypeVar("V")

_KEPT_S = 60.0
_RECENT_S = 10.0
_MOST_ADDRESSES, _MOST_TRACKS = 5000, 8
_EARTH_RADIUS_M = 6_371_000
_JUMP_SLACK_M = 2000.0
_POSITION_KEYS = "lat_deg", "lon_deg", "ring_m"
# A position continues a track only if the volume kept clear round either would hold the other.
_SIZE_M, _JITTER_S, _UNKNOWN_SPEED_M_S, _CLIMB_M_S = 150.0, 1.5, 350.0, 30.0


def put(table: dict[K, V], key: K, value: V) -> None:
    """Keeps the table in order of age, and bounded."""
    table.pop(key, None)
    table[key] = value
    if len(table) > _MOST_ADDRESSES:
        del table[next(iter(table))]


def distance_m(aircraft: Aircraft, lat_deg: float, lon_deg: float) -> float:
    """Over the ground."""
    lat, other_lat = math.radians(aircraft.lat_deg), math.radians(lat_deg)
    across = math.sin(math.radians(aircraft.lon_deg - lon_deg) / 2) ** 2
    haversine = math.sin((lat - other_lat) / 2) ** 2 + math.cos(lat) * math.cos(other_lat) * across
    return 2 * _EARTH_RADIUS_M * math.asin(math.sqrt(min(haversine, 1)))


def _apart_s(one: Instant, other: Instant) -> float:
    """The host clock may have stepped either way."""
    return abs(one.since(other))


def _gap_m(was: Aircraft, new: Aircraft) -> float:
    return distance_m(was, new.lat_deg, new.lon_deg) - was.ring_m - new.ring_m


def _is_jump(was: Aircraft, new: Aircraft) -> bool:
    return _gap_m(was, new) > FASTEST_M_S * _apart_s(new.time, was.time) + _JUMP_SLACK_M


def _could_climb(was: Aircraft, values: Values, time: Instant) -> bool:
    if was.altitude_m is None or "altitude_m" not in values:
        return True
    climb_m_s = max(_CLIMB_M_S, abs(was.climb_m_s or 0))
    reach_m = _SIZE_M + climb_m_s * (_apart_s(time, was.time) + _JITTER_S)
    if values["altitude_kind"] is not was.altitude_kind:
        reach_m += 500 + abs(was.altitude_m) / 10
    return bool(abs(values["altitude_m"] - was.altitude_m) <= reach_m)


@dataclass
class _Track:
    """One series of positions."""

    aircraft: Aircraft
    arrived: Instant  # its last position
    confirmed: bool = True
    # It may only be where a noisy track was before a jump, so it is soon dropped if it ends.
    may_be_noise: bool = False


@dataclass
class _Address:
    """All that was heard under one address, which faulty transponders can share."""

    heard: Instant
    tracks: list[_Track] = field(default_factory=list)  # the last to be placed is last
    latest: dict[str, tuple[Instant, object]] = field(default_factory=dict)
    speeds_m_s: deque[tuple[Instant, float]] = field(default_factory=lambda: deque(maxlen=32))

    def live_tracks(self, now: Instant) -> list[_Track]:
        """The newest lasts for as long as the address is heard, even with no more positions."""
        newest = next((each for each in reversed(self.tracks) if each.confirmed), None)
        return [
            each
            for each in self.tracks
            if each is newest
            or _apart_s(now, each.arrived) < (_RECENT_S if each.may_be_noise else _KEPT_S)
        ]

    def recall(self, time: Instant, within_s: float, *keys: str) -> Values:
        found = {key: self.latest[key] for key in keys if key in self.latest}
        return {
            key: value for key, (then, value) in found.items() if _apart_s(time, then) < within_s
        }

    def fastest_m_s(self, time: Instant) -> float | None:
        recent = (speed for then, speed in self.speeds_m_s if _apart_s(time, then) < _RECENT_S)
        return max(recent, default=None)


class Tracks:
    """The aircraft that a feed has placed, and has heard in the last minute."""

    def __init__(self, confirms_jumps: bool) -> None:
        """With `confirms_jumps`, an impossible jump counts only when a position confirms it."""
        self._confirms_jumps = confirms_jumps
        self._addresses: dict[str, _Address] = {}

    def aircraft(self, now: Instant) -> list[Aircraft]:
        return [
            track.aircraft
            for each in self._addresses.values()
            if _apart_s(now, each.heard) < _KEPT_S
            for track in each.live_tracks(now)
            if track.confirmed
        ]

    def count_heard(self, time: Instant, within_s: float) -> int:
        return sum(_apart_s(time, each.heard) <= within_s for each in self._addresses.values())

    def report(self, address: str, values: Values, time: Instant, heard: Instant) -> None:
        """`time` is when the values were true, and `heard` when the aircraft was last heard."""
        known = self._addresses.get(address)
        if known is None or _apart_s(heard, known.heard) >= _KEPT_S:
            known = _Address(heard)
        known.heard, known.tracks = heard, known.live_tracks(heard)
        put(self._addresses, address, known)
        while _apart_s(heard, next(iter(self._addresses.values())).heard) > 2 * _KEPT_S:
            del self._addresses[next(iter(self._addresses))]
        known.latest.update({key: (time, value) for key, value in values.items()})
        if "speed_m_s" in values:
            known.speeds_m_s.append((time, values["speed_m_s"]))
        if "lat_deg" in values:
            self._place(known, address, values, time)
        else:
            for track in known.tracks:
                _amend(track, values, time, alone=len(known.tracks) == 1)

    def _place(self, known: _Address, address: str, values: Values, time: Instant) -> None:
        fields = known.recall(time, math.inf, "callsign")
        fields |= known.recall(time, 3 * _RECENT_S, "speed_m_s", "track_deg", "climb_m_s")
        fields |= {"altitude_m": None, "altitude_kind": Altitude.PRESSURE} | values
        new, fastest_m_s = Aircraft(address, time, **fields), known.fastest_m_s(time)
        track = _continued(known.tracks, new, values, fastest_m_s)
        others = [each for each in known.tracks if each is not track]
        if track and _is_old_position(track.aircraft, new, known.heard):
            _amend(
                track,
                {k: v for k, v in values.items() if k not in _POSITION_KEYS},
                time,
                not others,
            )
            return
        if others and fastest_m_s is not None:  # a speed may be that of any of them
            new = replace(new, speed_m_s=fastest_m_s)
        if new.altitude_m is None and not others:
            # A ground flag must not hide an altitude that other messages give.
            within_s = _KEPT_S if new.on_ground else _RECENT_S
            new = replace(new, **known.recall(time, within_s, "altitude_m", "altitude_kind"))
        placed = _Track(new, known.heard)
        if track is None and others:
            near = [each for each in others if not _is_jump(each.aircraft, new)]
            placed.confirmed = bool(near) or not self._confirms_jumps
            placed.may_be_noise = bool(near)
            last = others[-1]
            if last in near and _apart_s(known.heard, last.arrived) < 2 * _JITTER_S:
                last.may_be_noise = True
        if len(others) >= _MOST_TRACKS:
            others.remove(min(others, key=lambda each: each.confirmed))
        known.tracks = [*others, placed]


def _is_old_position(was: Aircraft, new: Aircraft, now: Instant) -> bool:
    """Whether the new position is an older one, or the same one listed again."""
    same_place = (was.lat_deg, was.lon_deg, was.ring_m) == (new.lat_deg, new.lon_deg, new.ring_m)
    return new.time < was.time <= now or (same_place and _apart_s(new.time, was.time) < 0.2)


def _continued(
    tracks: list[_Track], new: Aircraft, values: Values, fastest_m_s: float | None
) -> _Track | None:
    """The nearest track that could have flown to the new position."""
    speed_m_s = 1.1 * (_UNKNOWN_SPEED_M_S if fastest_m_s is None else fastest_m_s)
    possible = [
        each
        for each in tracks
        if _gap_m(each.aircraft, new)
        <= _SIZE_M + speed_m_s * (_apart_s(new.time, each.aircraft.time) + _JITTER_S)
        and _could_climb(each.aircraft, values, new.time)
    ]
    return min(possible, key=lambda each: _gap_m(each.aircraft, new), default=None)


def _amend(track: _Track, values: Values, time: Instant, alone: bool) -> None:
    """Takes in a report that has no position. The fastest motion since the last position holds."""
    was, changes = track.aircraft, dict(values)
    if "altitude_m" in changes and not (alone and _could_climb(was, values, time)):
        del changes["altitude_m"], changes["altitude_kind"]
    if not alone:
        changes.pop("on_ground", None)
    for key in ("speed_m_s", "climb_m_s"):
        if key in changes:
            if (old := getattr(was, key)) is not None:
                changes[key] = max(old, changes[key], key=abs)
            elif not alone or _apart_s(time, was.time) > _RECENT_S:
                del changes[key]
    if changes:
        track.aircraft = replace(was, **changes)
