"""Where a mount's axes point the beam, for every kind of mount, with its model applied.

Every mount tracks with two axes. The outer one turns about a pole, and is called `az`; the inner
one leans toward that pole, and is called `el`. The kinds differ in where the pole is. A four-axis
mount has two more axes, its cradle, which set the pole for each pass.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from stationd.formats.mount_model import MountKind, Terms
from stationd.pointing.directions import Direction, Real, maths, turned, unit

Axes = tuple[float, ...]  # az and el, then those of the cradle if there is one

_RAD_PER_ARCSEC = math.radians(1 / 3600)
_AXIS_NAMES = {
    "alt-az": ("azimuth", "elevation"),
    "equatorial": ("hour angle", "declination"),
    "x-y": ("X", "Y"),
    "four-axis": ("along-track", "cross-track", "cradle azimuth", "cradle elevation"),
}


@dataclass(frozen=True)
class Geometry:
    """Converts between a mount's encoder angles and directions on the sky."""

    kind: MountKind = "alt-az"
    lat_deg: float = 0.0  # for an equatorial mount
    axis_az_deg: float = 0.0  # of the fixed axis of an X-Y mount
    terms: Terms = field(default_factory=Terms)

    @property
    def axis_names(self) -> tuple[str, ...]:
        return _AXIS_NAMES[self.kind]

    def direction(self, axes_deg: Sequence[Real]) -> Direction:
        """Where the beam points at these encoder angles."""
        terms, (az_deg, el_deg, *cradle_deg) = self.terms, axes_deg
        y, x = turned(1.0, 0.0, -terms.collimation / 3600)
        y, z = turned(y, 0.0, el_deg - self._el_error_deg(el_deg))
        x, z = turned(x, z, terms.non_perpendicular / 3600)
        y, x = turned(y, x, az_deg - self._az_error_deg(az_deg))
        z, y = turned(z, y, terms.tilt_north / 3600)
        z, x = turned(z, x, terms.tilt_east / 3600)
        east, north, up = self._to_sky(x, y, z, cradle_deg)
        if terms.sag:
            return unit(east, north, up - terms.sag * _RAD_PER_ARCSEC)
        return east, north, up

    def solve(
        self, direction: Direction, cradle_deg: Sequence[float] = (), flipped: bool = False
    ) -> tuple[Real, Real]:
        """What the encoders must read, to within whole turns. `flipped` is el beyond the pole.

        A beam that is not square to its axes cannot reach the pole, and comes as near as it can.
        """
        terms, (x, y, z) = self.terms, self._to_frame(direction, cradle_deg)
        m, lean = maths(z), terms.non_perpendicular * _RAD_PER_ARCSEC
        aside = -math.sin(terms.collimation * _RAD_PER_ARCSEC)
        lifted = (z - aside * math.sin(lean)) / math.cos(lean)
        aside = aside * math.cos(lean) - lifted * math.sin(lean)
        square = x * x + y * y - aside * aside
        ahead = m.sqrt((square + abs(square)) / 2) * (-1 if flipped else 1)
        true_az_deg = m.degrees(m.atan2(x, y) - m.atan2(aside, ahead))
        true_el_deg = m.degrees(m.atan2(lifted, ahead))
        az_deg, el_deg = true_az_deg, true_el_deg
        for _ in range(3):  # the harmonics go by the encoders' own angles
            az_deg = true_az_deg + self._az_error_deg(az_deg)
            el_deg = true_el_deg + self._el_error_deg(el_deg)
        return az_deg, el_deg

    def nearest(self, direction: Direction, near_deg: Sequence[float]) -> tuple[float, float]:
        """The solution on the side of the pole and on the turn that `near_deg` is on."""
        near_az_deg, near_el_deg, *cradle_deg = near_deg
        az_deg, el_deg = self.solve(direction, cradle_deg, self.is_flipped(near_el_deg))
        return (
            near_az_deg + math.remainder(az_deg - near_az_deg, 360),
            near_el_deg + math.remainder(el_deg - near_el_deg, 360),
        )

    def is_flipped(self, el_deg: float) -> bool:
        return abs(math.remainder(el_deg - self._el_error_deg(el_deg), 360)) > 90

    def best_el_deg(self, direction: Direction, az_deg: Real, cradle_deg: Sequence[float]) -> Real:
        """The inner axis angle that brings the beam nearest, when the outer axis is off target."""
        x, y, z = self._to_frame(direction, cradle_deg)
        m, (ahead, _) = maths(z), turned(y, x, self._az_error_deg(az_deg) - az_deg)
        el_deg = m.degrees(m.atan2(z, ahead))
        return el_deg + self._el_error_deg(el_deg + self._el_error_deg(el_deg))

    def _az_error_deg(self, az_deg: Real) -> Real:
        t = self.terms
        if not (t.az_sin or t.az_cos or t.az_sin2 or t.az_cos2):
            return t.az_zero / 3600
        cos, sin = turned(1.0, 0.0, az_deg)
        twice = t.az_sin2 * 2 * sin * cos + t.az_cos2 * (cos * cos - sin * sin)
        return (t.az_zero + t.az_sin * sin + t.az_cos * cos + twice) / 3600

    def _el_error_deg(self, el_deg: Real) -> Real:
        t = self.terms
        if not (t.el_sin or t.el_cos):
            return t.el_zero / 3600
        cos, sin = turned(1.0, 0.0, el_deg)
        return (t.el_zero + t.el_sin * sin + t.el_cos * cos) / 3600

    def _pole_deg(self, cradle_deg: Sequence[Real]) -> tuple[Real, Real]:
        if self.kind == "four-axis":
            return cradle_deg[0] - self.terms.cradle_az_zero / 3600, cradle_deg[1]
        return (0.0, self.lat_deg) if self.kind == "equatorial" else (self.axis_az_deg, 0.0)

    def _to_sky(self, x: Real, y: Real, z: Real, cradle_deg: Sequence[Real]) -> Direction:
        """From the mount's frame: z is the pole, and y the highest point of its equator."""
        if self.kind == "alt-az":
            return x, y, z
        pole_az_deg, pole_el_deg = self._pole_deg(cradle_deg)
        level, up = turned(z, y, pole_el_deg)
        # Hour angle alone grows toward the west.
        north, east = turned(level, -x if self.kind == "equatorial" else x, pole_az_deg)
        up, north = turned(up, north, self.terms.cradle_tilt_north / 3600)
        up, east = turned(up, east, self.terms.cradle_tilt_east / 3600)
        return east, north, up

    def _to_frame(self, direction: Direction, cradle_deg: Sequence[float]) -> Direction:
        """Undoes the sag, the place of the pole, and the tilt."""
        terms, (x, y, z) = self.terms, direction
        if sag := terms.sag * _RAD_PER_ARCSEC:
            scale = (1 - sag * sag * (1 - z * z)) ** 0.5 - sag * z
            x, y, z = x * scale, y * scale, z * scale + sag
        if self.kind != "alt-az":
            pole_az_deg, pole_el_deg = self._pole_deg(cradle_deg)
            up, east = turned(z, x, -terms.cradle_tilt_east / 3600)
            up, north = turned(up, y, -terms.cradle_tilt_north / 3600)
            level, x = turned(north, east, -pole_az_deg)
            z, y = turned(level, up, -pole_el_deg)
            x = -x if self.kind == "equatorial" else x
        z, x = turned(z, x, -terms.tilt_east / 3600)
        z, y = turned(z, y, -terms.tilt_north / 3600)
        return x, y, z
