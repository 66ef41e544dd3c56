"""What ranging needs to know of a target, beyond its orbit."""

import re
from dataclasses import replace

from stationd.fixes.arcs import Arc
from stationd.formats.target import Target, plain_name
from stationd.orbits.orbit import Orbit, Provenance

# By NORAD number. The true values depend on the detector by a few millimetres.
_COM_OFFSETS_M = {8820: 0.245, 22195: 0.245, 53105: 0.174, 38077: 0.133}
# Geodetic spheres take 30 s bins at heights where other satellites take 15 s.
_SPHERES_OF_30_S = {7646, 22824, 16908, 38077, 35871}
_BINS_BY_NAME = {
    5.0: r"grace\w*|swarm\w*|champ",
    15.0: r"jason\d|sentinel\w*|cryosat2?|beaconc",
    30.0: r"starlette|stella|ajisai|lares|blits",
    120.0: r"lageos\d|lares2",
    300.0: r"etalon\d",
}
_BINS_BY_HEIGHT = ((550e3, 5.0), (2000e3, 15.0), (10_000e3, 120.0), (100_000e3, 300.0))
_LUNAR_BIN_S = 900.0


def com_offset_m(target: Target, provenance: Provenance, configured_m: float | None) -> float:
    """How far the reflectors seem in front of the point that the prediction describes.

    The Sun's gravity makes those on the Moon seem 8 m behind it.
    """
    if provenance.com_applied:
        return 0.0 - provenance.relativity_m
    choices = configured_m, _COM_OFFSETS_M.get(target.norad or 0), provenance.com_offset_m, 0.0
    return next(choice for choice in choices if choice is not None) - provenance.relativity_m


def standard_bin_s(target: Target, height_m: float) -> float:
    if target.norad in _SPHERES_OF_30_S:
        return 30.0
    for bin_s, names in _BINS_BY_NAME.items():
        if re.fullmatch(names, plain_name(target.name)):
            return bin_s
    return next((bin_s for top_m, bin_s in _BINS_BY_HEIGHT if height_m < top_m), _LUNAR_BIN_S)


def to_centre_of_mass(arc: Arc, orbit: Orbit | None, configured_m: float | None = None) -> Arc:
    """Laser ranges, lengthened to reach the point that the orbit describes."""
    if not (arc.at_reflector and arc.target):
        return arc
    provenance = orbit.provenance if orbit else Provenance("state", arc.base)
    offset_m = com_offset_m(arc.target, provenance, configured_m)
    return replace(arc, values=arc.values + offset_m, at_reflector=False)
