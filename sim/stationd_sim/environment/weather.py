"""A Vaisala WXT in polled mode, and a Paroscientific MET4. Their settings are left out."""

import re

from stationd.earth.atmosphere import Weather
from stationd_sim.wire import Instrument, Seconds

_WANDER, _WANDER_STEP_S = (0.0, 0.1, 0.0, -0.1), 600


def _with_checksum(text: bytes) -> bytes:
    register = 0
    for bit in (byte >> at & 1 for byte in text for at in range(8)):
        register = register >> 1 ^ (0xA001 if register & 1 != bit else 0)
    return text + bytes(0x40 + (register >> shift) % 64 for shift in (12, 6, 0))


class _Sensor(Instrument):
    """A weather station that reports the scenario's weather."""

    def __init__(self, now_s: Seconds, weather: Weather) -> None:
        super().__init__(now_s)
        self.pressure_hpa, self.percent = weather.pressure_hpa, weather.humidity_percent
        self.celsius = weather.temperature_k - 273.15
        self.valid = True
        self.stuck: set[str] = set()  # of "pressure" and "air"

    def _sense(self) -> tuple[float, float, float]:
        """In hPa, °C and %. Each wanders by a WXT's last digit, which is 0.2 mm at the zenith."""
        wander = _WANDER[int(self.now_s() / _WANDER_STEP_S) % len(_WANDER)]
        pressure, air = (0.0 if name in self.stuck else wander for name in ("pressure", "air"))
        return self.pressure_hpa + pressure, self.celsius + air, abs(self.percent + air)


class Wxt(_Sensor):
    """A Vaisala WXT, with wind and rain."""

    byte_s = 10 / 19_200
    wind_m_s, rain_mm_h = 2.0, 0.0

    def receive(self, data: bytes) -> None:
        for line in filter(None, self.lines(data)):
            pressure_hpa, celsius, percent = self._sense()
            fields = b",Ta=%.1fC,Ua=%.1fP,Pa=%.1f" % (celsius, percent, pressure_hpa)
            fields += b"H" if self.valid else b"#"
            if line[2:3] == b"1":
                wind_m_s = self.wind_m_s
                fields = b",Dm=051D,Sn=%.1fM,Sm=%.1fM,Sx=%.1fM" % (
                    wind_m_s / 2,
                    wind_m_s * 0.8,
                    wind_m_s,
                )
            elif line[2:3] == b"3":
                fields = b",Rc=0.00M,Rd=0s,Ri=%.1fM,Hc=0.0M,Hd=0s,Hi=0.0M" % self.rain_mm_h
            if re.fullmatch(rb"0R[0-3]", line):
                answer = line + fields
            elif re.match(rb"0r[0-3]", line):
                right = _with_checksum(line[:3])
                answer = _with_checksum(
                    line[:3] + fields if line == right else b"0tX,Use chksum " + right[3:]
                )
            elif line in (b"?", b"0"):
                answer = b"0"
            else:
                answer = b"0TX,Unknown cmd error" if line[:1] == b"0" else b"0TX,Sync/address error"
            self.reply(answer + b"\r\n")


class Met4(_Sensor):
    """A Paroscientific MET4."""

    byte_s = 10 / 9600

    def receive(self, data: bytes) -> None:
        for line in self.lines(data):
            pressure_hpa, celsius, percent = self._sense()
            bar = (b"%.6f" % (pressure_hpa / 1000)).removeprefix(b"0")
            air = (b"%.2f" % celsius, b"%.1f" % percent) if self.valid else (b"-----",) * 2
            found = re.search(rb"\*0100(\w\w)$", line)
            answer = {
                b"P9": b"$WIXDR,P,%s,B,DQ000000,C,%s,C,DQRHT000,H,%s,P,DQRHT000" % (bar, *air),
                b"P3": b"*0001%.3f" % pressure_hpa,
                b"TT": b"*0001" + air[0],
                b"RH": b"*0001" + air[1],
            }.get(found[1] if found else b"")
            if answer:
                self.later(0.5, self.reply, answer + b"\r\n")
