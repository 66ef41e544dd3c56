"""Messages about the station as a whole: its place, its sky and its plan."""

from typing import ClassVar

from msgspec import Struct

from stationd.bus.messages import Ellipse, Message, Vector

AzEl = tuple[float, float]


class StationFix(Message, kw_only=True, tag="fix/station"):
    """The station's position, as fitted to its recent passes."""

    xyz_m: Vector
    lat_deg: float
    lon_deg: float
    height_m: float
    sigma_enu_m: Vector
    ellipse: Ellipse
    passes: int
    used: int
    rejected: int
    rms_m: float | None
    rms_hz: float | None
    rms_m_s: float | None
    from_listed_enu_m: Vector
    notes: list[str]


class AircraftSeen(Struct):
    """An aircraft above the horizon, and the cone that the beam must stay out of."""

    name: str
    az_deg: float
    el_deg: float
    range_m: float
    keep_out_deg: float


class Sky(Message, kw_only=True, tag="sky"):
    """The Sun and the aircraft, as seen from the station."""

    qos: ClassVar[int] = 0

    sun_az_deg: float
    sun_el_deg: float
    sun_clearance_deg: float
    aircraft: list[AircraftSeen]


class Visit(Struct):
    """A planned visit to a target."""

    target: str
    norad: int | None
    start: str
    end: str
    max_el_deg: float
    laser: bool
    frequency_hz: float | None
    path_deg: list[AzEl]


class LeftOut(Struct):
    """A pass that will not be tracked, and the reason."""

    target: str
    start: str
    end: str
    reason: str


class Schedule(Message, kw_only=True, tag="schedule"):
    """The plan for the coming hours."""

    qos: ClassVar[int] = 0  # it is sent again every ten seconds
    retained: ClassVar[bool] = True

    visits: list[Visit]
    left_out: list[LeftOut]


class SiteReport(Message, kw_only=True, tag="site"):
    """The station's position and limits, as its config gives them."""

    qos: ClassVar[int] = 0
    retained: ClassVar[bool] = True

    xyz_m: Vector
    lat_deg: float
    lon_deg: float
    height_m: float
    mask_deg: list[AzEl]
    wavelength_nm: float
    downlinks_hz: dict[str, float]
    simulated: bool
