"""PlaneWave's PWI4 with a mount, over HTTP. Left out: all but alt-azimuth goals and paths."""

import math
import re
from urllib.parse import parse_qs, urlsplit

import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.units import JD_OF_MJD_ZERO, PS_PER_DAY, Floats
from stationd_sim.mounts.mount import Mount
from stationd_sim.scenario import AxisSpec
from stationd_sim.wire import Seconds

_SERVO_S, _SETTLE_S = 0.05, 0.15
_REASONS = {200: b"OK", 400: b"Bad Request", 404: b"Not Found"}


class Pwi4(Mount):
    """A PWI4 server with a mount."""

    rates_deg_s, acceleration_deg_s2 = (20.0, 20.0), 15.0

    def __init__(self, now_s: Seconds, az: AxisSpec, el: AxisSpec, start: Instant) -> None:
        super().__init__(now_s, az, el)
        self.start, self.has_mount, self.enabled = start, True, [True, True]
        self.wrap_min_deg = 0.0  # an azimuth is taken to the turn that begins here
        self.can_set_wrap = True  # since 4.0.13
        self._points: list[list[float]] = []
        self._path: Floats | None = None  # rows of times, azimuths and altitudes

    def receive(self, data: bytes) -> None:
        self._unread = self._unread[-(2**20) :] + data
        while b"\r\n\r\n" in self._unread:
            head, _, rest = self._unread.partition(b"\r\n\r\n")
            found = re.search(rb"(?im)^content-length: *(\d{1,6})", head)
            if len(rest) < (size := int(found[1]) if found else 0):
                return
            self._unread = rest[size:]
            self.advance()
            try:
                url = urlsplit(head.split()[1].decode())
                fields = parse_qs(f"{url.query}&{rest[:size].decode()}")
                code = self._obey(url.path, {key: values[0] for key, values in fields.items()})
            except (ValueError, LookupError):
                code = 400
            body = self._status() if code == 200 else _REASONS[code]
            head = b"HTTP/1.1 %d %s\r\nContent-Type: text/plain\r\n" % (code, _REASONS[code])
            self.reply(head + b"Content-Length: %d\r\n\r\n" % len(body) + body)

    def _obey(self, path: str, fields: dict[str, str]) -> int:
        match path.removeprefix("/mount"):
            case "/status":
                pass
            case "/connect" | "/disconnect":
                self.has_mount = path.endswith("/connect")
            case "/enable" | "/disable":
                self.enabled[int(fields["axis"])] = path.endswith("/enable")
            case "/stop":
                self._path = None
                self.halt()
            case "/set_axis0_wrap_range_min" if self.can_set_wrap:
                self.wrap_min_deg = _finite(fields["degs"])
            case "/goto_alt_az":
                az_deg, el_deg = map(_finite, (fields["az_degs"], fields["alt_degs"]))
                self._path = None
                self.go(self._wrapped(az_deg), el_deg)
            case "/custom_path/new" if fields["type"] == "altaz":
                self._points = []
            case "/custom_path/add_point_list":
                self._points += [
                    list(map(_finite, row.split(","))) for row in fields["data"].split()
                ]
            case "/custom_path/apply":
                days, az_degs, el_degs = np.array(self._points).T
                az_degs = np.unwrap(az_degs, period=360)
                if fields.get("update_wrap") != "0":  # how PWI4 places the new window is a guess
                    self.wrap_min_deg = float(az_degs.mean()) % 360 - 180
                times_s = self.now_s() + (days - self._julian_date()) * 86_400
                self._path = np.array(
                    [times_s, az_degs + self._wrapped(az_degs[0]) - az_degs[0], el_degs]
                )
            case _:
                return 404
        return 200

    def _wrapped(self, az_deg: float) -> float:
        return self.wrap_min_deg + (az_deg - self.wrap_min_deg) % 360

    def _move_for(self, elapsed_s: float) -> None:
        at_s, end_s = self._moved_s, self._moved_s + elapsed_s
        while self._path is not None and at_s < end_s:
            times_s, step_s = self._path[0], min(_SERVO_S, end_s - at_s)
            if at_s > times_s[-1]:
                self.go(*self._path[1:, -1].tolist())
                self._path = None
                break
            for axis, angles_deg in zip((self.az, self.el), self._path[1:], strict=True):
                here, ahead = np.interp((at_s, at_s + _SERVO_S), times_s, angles_deg).tolist()
                off_deg = here - axis.reading_deg
                most = math.sqrt(axis.spec.acceleration_deg_s2 * abs(off_deg))
                rate = (ahead - here) / _SERVO_S + min(max(off_deg / _SETTLE_S, -most), most)
                axis.speed_deg_s, axis.goal_deg = abs(rate), math.copysign(1e5, rate)
                axis.advance(step_s)
            at_s += step_s
        super()._move_for(end_s - at_s)

    def _julian_date(self) -> float:
        mjd, of_day_ps = self.start.plus(self.now_s()).utc()
        return JD_OF_MJD_ZERO + mjd + of_day_ps / PS_PER_DAY

    def _status(self) -> bytes:
        live, moving = self.has_mount, bool(self.az.rate_deg_s or self.el.rate_deg_s)
        values = {
            "is_connected": live,
            "julian_date": f"{self._julian_date() if live else 0:.10f}",
            "azimuth_degs": f"{self.az.reading_deg % 360 if live else 0:.7f}",
            "altitude_degs": f"{self.el.reading_deg if live else 0:.7f}",
            "is_slewing": moving and self._path is None,
            "is_tracking": self._path is not None,
            "axis0.position_degs": f"{self.az.reading_deg if live else 0:.7f}",
            "axis0_wrap_range_min_degs": f"{self.wrap_min_deg:.3f}",
            "axis0.is_enabled": self.enabled[0],
            "axis1.is_enabled": self.enabled[1],
        }
        rows = (f"mount.{key}={str(value).lower()}\n" for key, value in values.items())
        return ("pwi4.version=simulated\n" + "".join(rows)).encode()


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError
    return value
