"""A PlaneWave mount through PWI4's HTTP interface. It tracks by short custom paths.

PWI4 owns the mount model, so these angles are directions on the sky. It takes an azimuth to the
turn that lies in its wrap window. The driver keeps that window centred on the axis, and never asks
for an azimuth that is far off, so the way that PWI4 takes is the way that was planned.
"""

import math
from contextlib import suppress
from urllib.parse import urlencode, urlsplit

from stationd.devices import Aim, Angles, DeviceSetup, Instant, Reading
from stationd.earth.units import JD_OF_MJD_ZERO, PS_PER_DAY
from stationd_drivers.mounts.checked_mount import clip
from stationd_drivers.mounts.rotator import Rotator
from stationd_drivers.wire.http import Response, find_response
from stationd_drivers.wire.link import LinkError, Refusal

_ANSWER_S = 1.5
_PATH_S = [step / 4 for step in range(-1, 7)]  # where it ends, the mount stops
_LONGEST_LEG_DEG, _OFF_CENTRE_DEG = 120.0, 30.0
_OLDEST_S, _EARLIEST_S = 0.2, 0.02  # a position's own time, against the asking and the answer


def parse_status(body: bytes) -> dict[str, str]:
    pairs = (line.partition("=") for line in body.decode(errors="replace").splitlines())
    return {key.strip(): value.strip() for key, _, value in pairs}


def _number(status: dict[str, str], key: str) -> float | None:
    with suppress(KeyError, ValueError):
        if abs(value := float(status[key])) < 1e4:
            return value
    return None


def _apart_deg(one_deg: float, other_deg: float) -> float:
    return abs(math.remainder(one_deg - other_deg, 360))


def julian_date(when: Instant) -> float:
    mjd, of_day_ps = when.utc()
    return mjd + JD_OF_MJD_ZERO + of_day_ps / PS_PER_DAY


class Pwi4(Rotator):
    """A PlaneWave mount, steered through PWI4."""

    command_hz, grid_deg, fastest_deg_s = 5.0, 1e-6, 60.0
    reach_deg = (-720.0, 720.0), (-10.0, 90.0)
    respond_s, slack_deg, creep_deg = 0.75, 0.5, 1.0

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 115_200)
        port = setup.port or ""
        self._host = urlsplit(port).netloc if "://" in port else "localhost"
        self._az_deg = 0.0  # PWI4 gives azimuth within a turn, so the turns are counted here
        self._axis_deg: float | None = None  # axis 0, as the mount counts
        self._window_deg: float | None = None  # where the wrap window begins
        self._last_aim: Aim | None = None

    async def read(self) -> Reading[Angles] | None:
        link, asked = self.link, self.link.now()
        status = parse_status(await self._request("/status") or b"")
        keys = "is_connected", "axis0.is_enabled", "axis1.is_enabled"
        flags = [status.get(f"mount.{key}", "").lower() for key in keys]
        if flags[0] == "false":  # and its angles are then zeros
            raise Refusal("PWI4 is not connected to its mount; connect it in PWI4")
        if "false" in flags:
            raise Refusal("an axis is disabled; enable it in PWI4")
        try:
            az_deg, el_deg, day = (
                float(status[f"mount.{key}"])
                for key in ("azimuth_degs", "altitude_degs", "julian_date")
            )
        except (KeyError, ValueError):
            return None
        if set(flags) != {"true"} or not (0 <= az_deg <= 360 and math.isfinite(day)):
            return None
        after_s = (day - julian_date(asked)) * 86_400
        if not -_OLDEST_S < after_s < link.now().since(asked) + _EARLIEST_S:
            raise Refusal("PWI4's clock is not this host's; set both by NTP or GNSS")
        self.name = f"PlaneWave PWI4 {status.get('pwi4.version', '')[:30]}"
        self._axis_deg = _number(status, "mount.axis0.position_degs")
        if (window_deg := _number(status, "mount.axis0_wrap_range_min_degs")) is not None:
            self._window_deg = window_deg
        if self.position:
            self._az_deg = self.position.value.az_deg
        elif self._axis_deg is not None and _apart_deg(az_deg, self._axis_deg) < _OFF_CENTRE_DEG:
            self._az_deg = self._axis_deg
        az_deg = self._az_deg + math.remainder(az_deg - self._az_deg, 360)
        return Reading(Angles(az_deg, el_deg), asked.plus(after_s))

    async def chase(self, aim: Aim, position: Reading[Angles]) -> None:
        last, self._last_aim = self._last_aim, aim
        leg_deg = await self._prepare_leg()
        self._expect(aim)
        since_s = aim.time.since(last.time) if last else 0
        curves = [0.0, 0.0]
        if last and 0 < since_s < 1:
            gains = aim.az_rate_deg_s - last.az_rate_deg_s, aim.el_rate_deg_s - last.el_rate_deg_s
            curves = [clip(gain / since_s, (-1, 1)) for gain in gains]
        rows = []
        for t in _PATH_S:
            az_deg = clip(
                aim.az_deg + t * (aim.az_rate_deg_s + t * curves[0] / 2), aim.az_travel_deg
            )
            az_deg = clip(az_deg, leg_deg)
            el_deg = clip(
                aim.el_deg + t * (aim.el_rate_deg_s + t * curves[1] / 2), aim.el_travel_deg
            )
            rows.append(f"{julian_date(aim.time.plus(t)):.10f},{az_deg % 360:.6f},{el_deg:.6f}")
        steps = (
            ("new?type=altaz", None),
            ("add_point_list", "\n".join(rows)),
            ("apply?update_wrap=0", None),
        )
        for step, data in steps:
            if await self._request(f"/mount/custom_path/{step}", data) is None:
                self._release()  # it cannot be blamed for a path that it may not have got
                return

    async def go(self, goal: Angles) -> None:
        az_deg = clip(goal.az_deg, await self._prepare_leg())
        query = f"alt_degs={goal.el_deg:.6f}&az_degs={az_deg % 360:.6f}"
        if await self._request(f"/mount/goto_alt_az?{query}") is None:
            self._sent = None
            self._release()

    async def stop(self) -> None:
        await self._request("/mount/stop")

    async def _prepare_leg(self) -> tuple[float, float]:
        """Centres the wrap window, and gives the azimuths that may now be asked for."""
        axis_deg, window_deg = self._axis_deg, self._window_deg
        if axis_deg is not None and (
            window_deg is None or abs(window_deg + 180 - axis_deg) > _OFF_CENTRE_DEG
        ):
            path = f"/mount/set_axis0_wrap_range_min?degs={axis_deg - 180:.3f}"
            # Before 4.0.13 there is no such call. The motion check then stops a wrong route.
            if await self._request(path, optional=True) is not None:
                self._window_deg = axis_deg - 180
        here_deg = self.position.value.az_deg if self.position else self._az_deg
        return here_deg - _LONGEST_LEG_DEG, here_deg + _LONGEST_LEG_DEG

    async def _request(
        self, path: str, data: str | None = None, optional: bool = False
    ) -> bytes | None:
        link, whole = self.link, b""
        head, body = f"{'POST' if data else 'GET'} {path} HTTP/1.1\r\nHost: {self._host}\r\n", ""
        if data:
            body = urlencode({"data": data})
            head += "Content-Type: application/x-www-form-urlencoded\r\n"
            head += f"Content-Length: {len(body)}\r\n"

        def find(heard: bytes) -> Response | None:
            nonlocal whole
            return find_response(whole := heard)

        try:
            response = await link.ask(f"{head}\r\n{body}".encode(), find, _ANSWER_S)
        except LinkError:
            if not (response := find_response(whole, closed=True)):
                raise
        if response and response.closes:
            await link.reopen()
        if response and response.status != 200 and not (optional and response.status == 404):
            call = path.partition("?")[0]
            raise Refusal(f"PWI4 answers {call} with HTTP {response.status}; see PWI4's log")
        return response.body if response else None
