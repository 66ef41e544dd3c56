"""ADS-B from the aircraft.json of readsb, dump1090-fa or dump1090-mutability."""

import asyncio
import json
from typing import Annotated, Any, NamedTuple

import msgspec

from stationd.devices import Altitude, DeviceSetup, Instant
from stationd.errors import StationError
from stationd_drivers.aircraft.feed import NO_BROADCAST, Feed, RadioWatch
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
from stationd_drivers.aircraft.json_source import json_source
from stationd_drivers.aircraft.stamps import AHEAD_S, LATEST_S, unix_s

_POLL_S = 0.5
_BATCH = 50  # aircraft, between two turns of the event loop
_MOST_AIRCRAFT = 5000
_OLDEST_S = 30 * 86_400.0
_LAST_POSITION_S = 1800.0  # an older one is likely to be of an earlier flight
_GONE_S = 60.0  # dump1090 goes on listing an aircraft for minutes after its last message
_FROZEN = (
    f"its `now` is over {LATEST_S:g} s old or stands still: the decoder has stopped, the file is "
    "late, or the decoder's clock is wrong; restart the decoder, and set its clock by NTP"
)


class Snapshot(NamedTuple):
    """One version of the file."""

    now_s: float  # Unix time
    messages: float | None  # received since the decoder started
    entries: list[Any]


class Entry(NamedTuple):
    """One aircraft in the file. Its ages count back from the file's `now`."""

    address: str
    values: Values
    values_age_s: float
    heard_age_s: float


def decode_snapshot(data: bytes) -> Snapshot:
    """Raises ValueError with the cause."""
    try:
        table = json.loads(data)
    except (ValueError, RecursionError):
        raise ValueError("the file is not whole JSON") from None
    if not (isinstance(table, dict) and isinstance(table.get("aircraft"), list)):
        raise ValueError("the file has no `aircraft` list")
    if (now_s := number(table.get("now"), 0, 1e11)) is None:
        raise ValueError("the file has no `now` in Unix seconds")
    if len(table["aircraft"]) > _MOST_AIRCRAFT:
        raise ValueError(f"the file lists over {_MOST_AIRCRAFT} aircraft")
    return Snapshot(now_s, number(table.get("messages"), 0, 1e20), table["aircraft"])


def _altitude(pressure_ft: object, geometric_ft: object) -> Values:
    pressure_m, geometric_m = (number(x, *ALTITUDES_M, FOOT_M) for x in (pressure_ft, geometric_ft))
    if geometric_m is None:
        if pressure_m is None:
            return {}
        return {"altitude_m": pressure_m, "altitude_kind": Altitude.PRESSURE}
    if pressure_m is not None and abs(geometric_m - pressure_m) > 500 + abs(pressure_m) / 10:
        return {}  # no weather explains that, and either may be the wrong one
    return {"altitude_m": geometric_m, "altitude_kind": Altitude.GEOMETRIC}


def decode_entry(entry: object) -> Entry | None:
    if not isinstance(entry, dict):
        return None

    def first(keys: tuple[str, ...], low: float, high: float, scale: float) -> float | None:
        found = (number(entry.get(key), low, high, scale) for key in keys)
        return next((each for each in found if each is not None), None)

    pressure_ft = entry.get("alt_baro", entry.get("altitude"))
    climbs = "geom_rate", "baro_rate", "vert_rate"
    values = _altitude(pressure_ft, entry.get("alt_geom")) | {
        "on_ground": pressure_ft == "ground",
        "callsign": callsign(entry.get("flight")),
        "speed_m_s": first(("gs", "speed"), 0, FASTEST_M_S, KNOT_M_S),
        "track_deg": number(entry.get("track"), 0, 360),
        "climb_m_s": first(climbs, -STEEPEST_M_S, STEEPEST_M_S, FOOT_M / 60),
    }
    age_s = heard_age_s = number(entry.get("seen"), 0, _OLDEST_S) or 0.0
    if position := place(entry.get("lat"), entry.get("lon")):
        placed_age_s = number(entry.get("seen_pos"), 0, _OLDEST_S)
        age_s = heard_age_s if placed_age_s is None else placed_age_s
    elif isinstance(last := entry.get("lastPosition"), dict):
        # readsb moves a position here after a minute, and then keeps it for weeks.
        placed_age_s = number(last.get("seen_pos"), 0, _LAST_POSITION_S)
        if placed_age_s is not None:
            position, age_s = place(last.get("lat"), last.get("lon")), placed_age_s
    address = str(entry.get("hex")).strip().upper()
    if not ADDRESS.fullmatch(address):
        if not position:
            return None
        address = f"?{position['lat_deg']:.1f},{position['lon_deg']:.1f}"
    return Entry(address, given(values) | position, age_s, min(heard_age_s, age_s))


class JsonOptions(msgspec.Struct, forbid_unknown_fields=True):
    """The `options` table of an aircraft.json feed."""

    deaf_s: Annotated[float, msgspec.Meta(ge=0, le=1e6)] = 300.0


class AircraftJson(Feed):
    """A decoder's aircraft.json, at a path or an HTTP address."""

    quiet_s = LATEST_S

    def __init__(self, setup: DeviceSetup) -> None:
        if setup.port is None and setup.connector is None:
            raise StationError(f"{setup.name}.port is missing: give a path or an HTTP address")
        self._source = json_source(setup)
        super().__init__(self._source.setup, 115_200, confirms_jumps=False)
        self._radio = RadioWatch(self._tracks, setup.read_options(JsonOptions).deaf_s)
        self._last: Snapshot | None = None

    @property
    def blind_spots(self) -> list[str]:
        return [NO_BROADCAST, self._radio.blind_spot]

    async def _listen(self) -> None:
        renewed = self.link.now()
        while True:
            data, doubt = await self._source.fetch(self.link), _FROZEN
            now = self.link.now()
            try:
                snapshot = decode_snapshot(data)
            except ValueError as error:  # it may only be half written
                doubt = f"{error}; is this a decoder's aircraft.json?"
            else:
                if not self._last or snapshot.now_s != self._last.now_s:
                    await self._take(snapshot, now)
                    renewed = now
            if abs(now.since(renewed)) > LATEST_S:
                self._distrust(doubt)
            await asyncio.sleep(_POLL_S)

    async def _take(self, snapshot: Snapshot, now: Instant) -> None:
        last, self._last = self._last, snapshot
        age_s = unix_s(now) - snapshot.now_s
        if age_s < -AHEAD_S:
            self._distrust("the file's `now` is in the future; set both computers' clocks by NTP")
            return
        if age_s > LATEST_S:
            self._distrust(_FROZEN)
            return
        written, least_age_s = now.plus(-max(age_s, 0)), _OLDEST_S
        for count, item in enumerate(snapshot.entries, 1):
            if (entry := decode_entry(item)) and entry.heard_age_s < _GONE_S:
                time, heard = written.plus(-entry.values_age_s), written.plus(-entry.heard_age_s)
                self._report(entry.address, entry.values, time, heard)
                least_age_s = min(least_age_s, entry.heard_age_s)
            if count % _BATCH == 0:
                await asyncio.sleep(0)
        if least_age_s < AHEAD_S:
            self._radio.received(written.plus(-least_age_s))
        elif last and snapshot.messages and snapshot.messages != last.messages:
            self._radio.received(written)
        if doubt := self._radio.doubt(now):
            self._distrust(doubt)
        elif last and snapshot.now_s > last.now_s:  # one version alone does not show it is written
            self._trust("aircraft.json", written)
