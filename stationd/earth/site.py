"""Places on the WGS84 ellipsoid, and directions from them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import erfa
import numpy as np

from stationd.earth.units import Floats

_HEIGHTS_M = (-1000, 20_000)


def geodetic(xyz_m: Floats) -> tuple[Floats, Floats, Floats]:
    """Latitude and longitude in degrees, and height in metres."""
    lon_rad, lat_rad, height_m = erfa.gc2gd(erfa.WGS84, xyz_m)
    return np.degrees(lat_rad), np.degrees(lon_rad), height_m


def az_el_deg(enu: Floats) -> tuple[Floats, Floats]:
    east, north, up = enu.T
    az_deg = np.degrees(np.arctan2(east, north)) % 360
    return az_deg, np.degrees(np.arctan2(up, np.hypot(east, north)))


def separation_deg(az1_deg: float, el1_deg: float, az2_deg: float, el2_deg: float) -> float:
    """The angle on the sky between two directions."""
    el1, el2 = math.radians(el1_deg), math.radians(el2_deg)
    across = math.cos(el1) * math.cos(el2) * math.sin(math.radians(az1_deg - az2_deg) / 2) ** 2
    haversine = math.sin((el1 - el2) / 2) ** 2 + across
    return math.degrees(2 * math.asin(math.sqrt(min(max(haversine, 0), 1))))


@dataclass(frozen=True)
class Site:
    """A place on the ground, in geodetic coordinates."""

    lat_deg: float
    lon_deg: float
    height_m: float

    def __post_init__(self) -> None:
        if not -90 <= self.lat_deg <= 90:
            raise ValueError(f"latitude {self.lat_deg:g} is outside -90 to 90 degrees")
        if not -180 <= self.lon_deg <= 360:
            raise ValueError(f"longitude {self.lon_deg:g} is outside -180 to 360 degrees")
        if not _HEIGHTS_M[0] <= self.height_m <= _HEIGHTS_M[1]:
            raise ValueError(f"a height of {self.height_m:.0f} m is not on the ground")

    @classmethod
    def from_xyz(cls, xyz_m: Floats) -> Self:
        if not np.isfinite(xyz_m).all():
            raise ValueError("the coordinates are not finite")
        return cls(*map(float, geodetic(xyz_m)))

    @cached_property
    def xyz_m(self) -> Floats:
        lon_rad, lat_rad = math.radians(self.lon_deg), math.radians(self.lat_deg)
        return np.asarray(erfa.gd2gc(erfa.WGS84, lon_rad, lat_rad, self.height_m))

    @cached_property
    def axes(self) -> Floats:
        """East, north and up, as the rows of a matrix."""
        lat, lon = math.radians(self.lat_deg), math.radians(self.lon_deg)
        east = np.array([-math.sin(lon), math.cos(lon), 0])
        up = np.array([math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)])
        return np.array([east, np.cross(up, east), up])

    def to_enu(self, xyz_m: Floats) -> Floats:
        return (xyz_m - self.xyz_m) @ self.axes.T

    def from_enu(self, enu_m: Floats) -> Floats:
        return self.xyz_m + enu_m @ self.axes
