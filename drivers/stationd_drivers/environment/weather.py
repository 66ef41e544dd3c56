"""Weather stations that are polled: Vaisala's WXT5xx and Paroscientific's MET4."""

import asyncio
import re
from abc import abstractmethod
from functools import partial
from typing import Annotated, Literal

import msgspec

from stationd.devices import DeviceSetup, Reading, Weather
from stationd_drivers.wire.link import LinkedDevice, whole_line
from stationd_drivers.wire.nmea import checksum

Values = tuple[float | None, float | None, float | None]  # hPa, K and %; None if marked invalid
Fields = dict[str, tuple[float, str]]  # by name: the number and its unit

_POLL_S, _RETRY_S = 5.0, 0.5
_MOST_MISSES = 3
_LARGEST_STEPS = 2.0, 5.0, 30.0
# A WXT rounds to 0.1 hPa, K and %, and may refresh only hourly; still air in fog changes little.
_ALL_STILL_S, _PRESSURE_STILL_S = 2 * 3600.0, 12 * 3600.0
_FOG_PERCENT = 105.0  # a wet sensor reads a little over 100
_HPA = {"H": 1.0, "P": 0.01, "B": 1000.0, "M": 1.333224, "I": 33.86389}
_M_S = {"M": 1.0, "K": 1 / 3.6, "S": 0.44704, "N": 0.514444}
_STRONGEST_M_S = 120
_WXT_FIELD = re.compile(r"([A-Z][a-z])=(-?\d{1,6}(?:\.\d{1,4})?)([A-Za-z#])")
_DECIMAL = rb"([+-]?\d{0,3}\.\d{1,8}|-+)"
_XDR = whole_line(
    rb"\$(WIXDR,P,%s,B,[^,\r\n]*,C,%s,C,[^,\r\n]*,H,%s,P,[^,*\r\n]*)(?:\*([0-9A-F]{2}))?"
    % (_DECIMAL, _DECIMAL, _DECIMAL)
)


def wxt_crc(text: bytes) -> bytes:
    crc = 0
    for byte in text:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return bytes([0x40 | crc >> 12, 0x40 | crc >> 6 & 0x3F, 0x40 | crc & 0x3F])


def find_wxt_fields(heard: bytes, address: bytes, with_crc: bool, report: bytes) -> Fields | None:
    """Fields are found by name and unit, since the user chooses both."""
    heads = address + b"r" + report, address + b"R" + report, address + b"R0"
    for line in re.split(rb"[\r\n]", heard.replace(b"\0", b""))[:-1]:
        if with_crc and line[-3:] != wxt_crc(line[:-3]):
            continue
        head, *parts = (line[:-3] if with_crc else line).decode("latin-1").split(",")
        matches = [_WXT_FIELD.fullmatch(part) for part in parts]
        fields = {each[1]: (float(each[2]), each[3]) for each in matches if each}
        if head.encode("latin-1") in heads and parts and len(fields) == len(parts):
            return fields
    return None


def find_wxt(heard: bytes, address: bytes, with_crc: bool) -> Values | None:
    if (fields := find_wxt_fields(heard, address, with_crc, b"2")) is None:
        return None
    (p, p_unit), (t, t_unit), (u, u_unit) = (fields.get(n, (0.0, "#")) for n in ("Pa", "Ta", "Ua"))
    kelvin = {"C": t + 273.15, "F": (t + 459.67) / 1.8}.get(t_unit)
    return p * _HPA[p_unit] if p_unit in _HPA else None, kelvin, u if u_unit == "P" else None


def find_met4(heard: bytes) -> Values | None:
    found = _XDR(heard)
    if not found or (found[5] and int(found[5], 16) != checksum(found[1])):
        return None
    bar, celsius, percent = (float(each) if b"." in each else None for each in found.groups()[1:4])
    return bar and bar * 1000, None if celsius is None else celsius + 273.15, percent


class _FreezeCheck:
    """Finds a weather station that is frozen but still answers."""

    def __init__(self) -> None:
        self._last: Values | None = None
        self._any_moved_s = self._pressure_moved_s = 0.0
        self.trouble: str | None = None

    def note(self, values: Values, now_s: float) -> None:
        if values != self._last:
            self._any_moved_s = now_s
        if self._last is None or values[0] != self._last[0]:
            self._pressure_moved_s = now_s
        self._last, self.trouble = values, None
        if now_s - self._any_moved_s > _ALL_STILL_S:
            self.trouble = "the readings have not changed for two hours; restart the sensor"
        elif now_s - self._pressure_moved_s > _PRESSURE_STILL_S:
            self.trouble = "the pressure has not changed for twelve hours; check the barometer"


class _Polled(LinkedDevice):
    """A weather station that is polled, and whose readings are checked against the last."""

    weather: Reading[Weather] | None = None
    _name: str

    def __init__(self, setup: DeviceSetup, default_baud: int) -> None:
        super().__init__(setup, default_baud)
        self._freeze_check = _FreezeCheck()

    @abstractmethod
    async def _read(self) -> Values | None: ...

    async def session(self) -> None:
        link, misses = self.link, 0
        last: tuple[float, ...] | None = None
        try:
            while misses < _MOST_MISSES:
                values = await self._read()
                misses = 0 if values else misses + 1
                before, last = last, self._validated(values) if values else last
                # A wrong digit may show only against the reading before.
                steps = zip(last or (), before or (), _LARGEST_STEPS, strict=False)
                if values and last and before and all(abs(a - b) <= most for a, b, most in steps):
                    self._freeze_check.note(values, asyncio.get_running_loop().time())
                    if self._freeze_check.trouble:
                        self.weather = None
                        link.trouble(self._freeze_check.trouble)
                    else:
                        self.weather = Reading(Weather(*last), link.now())
                        link.answered(self._name)
                    await asyncio.sleep(_POLL_S)
                await asyncio.sleep(_RETRY_S)
            raise link.silence()
        finally:
            self.weather = None

    def _validated(self, values: Values) -> tuple[float, float, float] | None:
        pressure_hpa, kelvin, percent = values
        if pressure_hpa is None or kelvin is None or percent is None:
            names = zip(("pressure", "temperature", "humidity"), values, strict=True)
            missing = " or ".join(name for name, value in names if value is None)
            trouble = f"the weather station gives no valid {missing}; check its sensors"
        else:
            percent = min(percent, 100) if percent <= _FOG_PERCENT else percent
            valid = round(pressure_hpa, 4), round(kelvin, 4), percent
            try:
                Weather(*valid)
                return valid
            except ValueError:
                trouble = "the readings are impossible; check the sensors and their units"
        self.weather = None
        self.link.trouble(trouble)
        return None


class WxtOptions(msgspec.Struct, forbid_unknown_fields=True):
    """The `options` table of a WXT."""

    address: Annotated[str, msgspec.Meta(pattern=r"\A[0-9A-Za-z]\Z")] = "0"
    crc: bool = True
    senses: frozenset[Literal["wind", "rain"]] = frozenset({"wind", "rain"})


class Wxt(_Polled):
    """A Vaisala WXT5xx, which also senses wind and rain."""

    _name = "Vaisala WXT"

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 19_200)
        options = setup.read_options(WxtOptions)
        self._address, self._crc = options.address.encode(), options.crc
        self.senses: frozenset[str] = options.senses
        self.wind_m_s: Reading[float] | None = None
        self.raining: Reading[bool] | None = None

    async def _read(self) -> Values | None:
        find = partial(find_wxt, address=self._address, with_crc=self._crc)
        values = await self.link.ask(self._query(b"2"), find, 3.0)
        if self._freeze_check.trouble:  # then its calm and its dry sky are in doubt too
            self.wind_m_s = self.raining = None
            return values
        if values and "wind" in self.senses:
            fields = await self._ask(b"1")
            speed, unit = fields.get("Sx") or fields.get("Sm") or (0.0, "#")
            if unit in _M_S and 0 <= speed * _M_S[unit] < _STRONGEST_M_S:
                self.wind_m_s = Reading(speed * _M_S[unit], self.link.now())
        if values and "rain" in self.senses:
            fields = await self._ask(b"3")
            rates = [fields[n][0] for n in ("Ri", "Hi") if fields.get(n, (0, "#"))[1] != "#"]
            if rates:
                self.raining = Reading(any(rates), self.link.now())
        return values

    def _query(self, report: bytes) -> bytes:
        sealed = self._address + b"r" + report
        return (sealed + wxt_crc(sealed) if self._crc else self._address + b"R" + report) + b"\r\n"

    async def _ask(self, report: bytes) -> Fields:
        find = partial(find_wxt_fields, address=self._address, with_crc=self._crc, report=report)
        return await self.link.ask(self._query(report), find, 3.0) or {}


class Met4Options(msgspec.Struct, forbid_unknown_fields=True):
    """The `options` table of a MET4."""

    address: Annotated[int, msgspec.Meta(ge=1, le=98)] = 1


class Met4(_Polled):
    """A Paroscientific MET4."""

    _name = "Paroscientific MET4"

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 9600)
        self._query = b"*%02d00P9\r\n" % setup.read_options(Met4Options).address

    async def _read(self) -> Values | None:
        return await self.link.ask(self._query, find_met4, 5.0)
