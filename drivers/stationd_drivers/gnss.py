"""A GNSS receiver, by NMEA or UBX. Its messages name the seconds that its PPS marks."""

import math
import re
import struct
from abc import abstractmethod
from collections import deque
from typing import Annotated

import msgspec

from stationd.devices import DeviceSetup, Instant, Reading
from stationd_drivers.link import LinkedDevice
from stationd_drivers.nmea import Sentences

Times = list[Instant | None]  # None: the receiver says that it does not know the time

_SILENCE_S = 4.0
_GAP_S = 0.1  # between one second's burst of messages and the next
_ROLLOVER_S = 1024 * 7 * 86_400
_KEPT, _AGREED_S = 8, 0.3
_TIME_UTC = re.compile(rb"(?=\xb5\x62(\x01\x21\x14\x00.{20})(..))", re.DOTALL)
_FRAME_BYTES = 28


def _instant(*calendar: int) -> Instant | None:
    try:
        return Instant.parse("{:04d}-{:02d}-{:02d}T{:02d}:{:02d}:{:02d}Z".format(*calendar))
    except ValueError:
        return None


class NmeaTimes:
    """From RMC, the one sentence that has the date, the time and a flag for their validity."""

    def __init__(self) -> None:
        self._sentences = Sentences()

    def feed(self, data: bytes) -> Times:
        sentences = self._sentences.feed(data)
        return [
            self._time(each) for each in sentences if each[0][2:] == "RMC" and each[0][0] != "P"
        ]

    @staticmethod
    def _time(fields: list[str]) -> Instant | None:
        text = f"{fields[9]} {fields[1]}" if len(fields) > 9 and fields[2] == "A" else ""
        if not (found := re.fullmatch(r"(\d\d)(\d\d)(\d\d) (\d\d)(\d\d)(\d\d)(\.\d+)?", text)):
            return None
        day, month, year, *clock = map(int, found.groups()[:6])
        whole = _instant(year + (1900 if year >= 80 else 2000), month, day, *clock)
        return whole and whole.plus(float(found[7] or 0))


def ubx_checksum(body: bytes) -> bytes:
    a = b = 0
    for byte in body:
        a = a + byte & 0xFF
        b = b + a & 0xFF
    return bytes([a, b])


class UbxTimes:
    """From NAV-TIMEUTC. Looking for that frame alone, it never waits on a damaged length."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> Times:
        data = self._rest + data
        self._rest, times = data[1 - _FRAME_BYTES :], []
        for body, total in _TIME_UTC.findall(data):
            if ubx_checksum(body) == total:
                nanoseconds, *calendar, flags = struct.unpack_from("<iH6B", body, 12)
                whole = _instant(*calendar) if flags & 4 and abs(nanoseconds) <= 10**9 else None
                times.append(whole and Instant(whole.ps + nanoseconds * 1000))
        return times


class Options(msgspec.Struct, forbid_unknown_fields=True):
    delay_s: Annotated[float, msgspec.Meta(ge=0, le=0.9)] = 0.1


class _Gnss(LinkedDevice):
    host_error_s: Reading[float] | None = None
    _name: str

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 9600)
        self._delay_s = setup.read_options(Options).delay_s

    @abstractmethod
    def _begin(self) -> NmeaTimes | UbxTimes: ...

    async def session(self) -> None:
        link, decoder = self.link, self._begin()
        lags_s: deque[float] = deque(maxlen=_KEPT)
        heard = link.now()
        last_byte = burst = heard.plus(-_SILENCE_S)
        try:
            while abs(link.now().since(heard)) < _SILENCE_S:
                data, now = await link.read(_SILENCE_S), link.now()
                if now.since(last_byte) > _GAP_S + link.wire_s(len(data)):
                    burst = now
                last_byte = now
                for named in decoder.feed(data):
                    heard = now
                    if named is None:
                        lags_s.clear()
                        self.host_error_s = None
                        link.trouble("it has no valid time; can its antenna see the sky?")
                        continue
                    lags_s.append(_lag_s(burst if now.since(burst) < 0.9 else now, named))
                    if (lag_s := _agreed_s(sorted(lags_s))) is not None:
                        self.host_error_s = Reading(lag_s - self._delay_s, now)
                        link.answered(self._name)
            raise link.silence()
        finally:
            self.host_error_s = None


def _agreed_s(ordered_s: list[float]) -> float | None:
    """The middle of the promptest three that agree: messages can be late, and one can be wrong."""
    threes = zip(ordered_s, ordered_s[1:], ordered_s[2:], strict=False)
    return next((middle for low, middle, high in threes if high - low < _AGREED_S), None)


def _lag_s(heard: Instant, named: Instant) -> float:
    """An old receiver's date can be a multiple of 1024 weeks behind."""
    lag_s = heard.since(named)
    rollovers = round(lag_s / _ROLLOVER_S)
    if rollovers < 1 or abs(math.remainder(lag_s, _ROLLOVER_S)) > 86_400:
        return lag_s
    mjd, of_day_ps = named.utc()
    return heard.since(Instant.from_utc(mjd + rollovers * 1024 * 7, of_day_ps))


class NmeaClock(_Gnss):
    _name = "GNSS time by NMEA"

    def _begin(self) -> NmeaTimes:
        return NmeaTimes()


class UbxClock(_Gnss):
    _name = "GNSS time by UBX"

    def _begin(self) -> UbxTimes:
        body = b"\x06\x01\x03\x00\x01\x21\x01"  # CFG-MSG: NAV-TIMEUTC with each solution
        self.link.write(b"\xb5\x62" + body + ubx_checksum(body))
        return UbxTimes()
