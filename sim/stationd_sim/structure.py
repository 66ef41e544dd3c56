"""Where the telescope truly points: a chain of shafts, each a little out of true.

The daemon works in the mount's own frame. This turns vectors about shafts that are laid out on
the ground, so that the two cannot share a mistake.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from stationd.earth.units import Floats
from stationd.formats.mount_model import MountKind, Terms

_EAST, _NORTH, _UP = np.eye(3)
_ARCSEC = 1 / 3600


def _turn(vectors: Floats, shaft: Floats, angle_deg: Floats | float) -> Floats:
    """Counterclockwise, as seen from the tip of the shaft."""
    angle = np.radians(np.asarray(angle_deg))[..., None]
    if not angle.any():
        return vectors
    along = (vectors * shaft).sum(axis=-1, keepdims=True) * shaft
    return np.asarray(
        along + (vectors - along) * np.cos(angle) + np.cross(shaft, vectors) * np.sin(angle)
    )


@dataclass(frozen=True)
class Structure:
    """A mount's geometry and alignment errors, which turn encoder angles into a direction."""

    kind: MountKind = "alt-az"
    lat_deg: float = 0.0
    axis_az_deg: float = 0.0
    errors: Terms = field(default_factory=Terms)

    def beam(self, read_deg: Sequence[Floats]) -> Floats:
        """A unit vector east, north and up, for each set of encoder angles."""
        errors, az, el = self.errors, *map(np.radians, read_deg[:2])
        if self.kind == "alt-az" and errors == Terms():
            return np.array([np.sin(az) * np.cos(el), np.cos(az) * np.cos(el), np.sin(el)]).T
        outer_deg = read_deg[0] - _ARCSEC * (
            errors.az_zero
            + errors.az_sin * np.sin(az)
            + errors.az_cos * np.cos(az)
            + errors.az_sin2 * np.sin(2 * az)
            + errors.az_cos2 * np.cos(2 * az)
        )
        inner_deg = read_deg[1] - _ARCSEC * (
            errors.el_zero + errors.el_sin * np.sin(el) + errors.el_cos * np.cos(el)
        )
        pole, tube, side = self._at_rest()
        sense = np.sign(np.cross(tube, pole) @ side)  # 1 if the outer angle grows clockwise
        beam = _turn(tube, pole, sense * errors.collimation * _ARCSEC)
        beam = _turn(beam, side, sense * inner_deg)
        beam = _turn(beam, tube, -sense * errors.non_perpendicular * _ARCSEC)
        beam = _turn(beam, pole, -sense * outer_deg)
        beam = _turn(beam, side, -sense * errors.tilt_north * _ARCSEC)
        beam = _turn(beam, tube, sense * errors.tilt_east * _ARCSEC)
        if self.kind == "four-axis":
            beam = _turn(beam, _EAST, read_deg[3])
            beam = _turn(beam, _UP, errors.cradle_az_zero * _ARCSEC - read_deg[2])
            beam = _turn(beam, _EAST, -errors.cradle_tilt_north * _ARCSEC)
            beam = _turn(beam, _NORTH, errors.cradle_tilt_east * _ARCSEC)
        beam = np.broadcast_to(beam, (len(az), 3)) - math.radians(errors.sag * _ARCSEC) * _UP
        return np.asarray(beam / np.linalg.norm(beam, axis=1, keepdims=True))

    def seen_deg(self, read_deg: Sequence[float]) -> tuple[float, float]:
        east, north, up = self.beam([np.array([each]) for each in read_deg])[0].tolist()
        return math.degrees(math.atan2(east, north)), math.degrees(
            math.atan2(up, math.hypot(east, north))
        )

    def _at_rest(self) -> tuple[Floats, Floats, Floats]:
        """With every encoder at zero: the outer shaft, the tube, and the way that it turns."""
        if self.kind == "alt-az":
            return _UP, _NORTH, _EAST
        if self.kind == "equatorial":
            return _turn(_NORTH, _EAST, self.lat_deg), _turn(_UP, _EAST, self.lat_deg), -_EAST
        heading_deg = self.axis_az_deg if self.kind == "x-y" else 0
        return _turn(_NORTH, _UP, -heading_deg), _UP, _turn(_EAST, _UP, -heading_deg)
