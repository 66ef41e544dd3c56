"""The station's settings. docs/config.md describes each key."""

import re
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

from stationd.bus.mqtt import Broker
from stationd.bus.zeromq import DEFAULT_ENDPOINT
from stationd.earth.site import Site
from stationd.formats.mount_model import MountKind, Terms
from stationd.pointing.mask import HorizonMask

DEFAULT_DATA_DIR = Path("stationd-data")
_NETWORK_PORT = re.compile(r"(socket|rfc2217)://([\w.-]+|\[[\w:.%]+]):\d{1,5}/?(\?[\w=&.]+)?")

Elevation = Annotated[float, Meta(ge=-10, le=90)]
Azimuth = Annotated[float, Meta(ge=-720, le=720)]
InnerAngle = Annotated[float, Meta(ge=-360, le=360)]  # elevation, declination or Y
Pace = Annotated[float, Meta(ge=0.01, le=1000)]
Frequency = Annotated[float, Meta(ge=1e6, le=1e11)]
GateWidth = Annotated[float, Meta(ge=20, le=100_000)]


class Section(Struct, forbid_unknown_fields=True, kw_only=True):
    pass


class StationSection(Section, kw_only=True):
    name: str
    lat_deg: Annotated[float, Meta(ge=-90, le=90)]
    lon_deg: Annotated[float, Meta(ge=-180, le=360)]
    height_m: Annotated[float, Meta(ge=-1000, le=20_000)]
    data_dir: Path | None = None

    def __post_init__(self) -> None:
        # The name goes into topics and file names.
        if not (0 < len(self.name) <= 40 and all(c.isalnum() or c in "-_" for c in self.name)):
            raise ValueError("`name` takes up to 40 letters, digits, - and _")

    @property
    def site(self) -> Site:
        return Site(self.lat_deg, self.lon_deg, self.height_m)


class IlrsSection(Section):
    name: str | None = None
    pad: Annotated[int, Meta(ge=0, le=9999)] = 9999
    system: Annotated[int, Meta(ge=0, le=99)] = 0
    occupancy: Annotated[int, Meta(ge=0, le=99)] = 0
    time_scale: Annotated[int, Meta(ge=1, le=99)] = 4
    network: str = "NA"
    laser: str | None = None
    pulse_energy_mj: Annotated[float, Meta(gt=0, le=1e5)] | None = None
    pulse_width_ps: Annotated[float, Meta(gt=0, le=1e6)] | None = None
    detector: str | None = None
    time_source: str | None = None
    frequency_source: str | None = None


class PredictionsSection(Section):
    paths: list[Path] = []
    urls: list[str] = []
    download_every_h: Annotated[float, Meta(ge=0.25, le=720)] = 6.0
    model: Literal["auto", "euler", "mean", "numerical"] = "auto"
    max_tle_age_days: Annotated[float, Meta(gt=0, le=36_500)] | None = None

    def __post_init__(self) -> None:
        if not (self.paths or self.urls):
            raise ValueError("`paths` must name a file or a folder, unless there are urls")


class EarthSection(Section):
    orientation_file: Path | None = None
    leap_seconds_file: Path | None = None


class TargetSection(Section, kw_only=True):
    name: str | int
    laser: bool = False
    frequency_hz: Frequency | None = None
    bin_s: Annotated[float, Meta(ge=1, le=3600)] | None = None
    com_offset_m: Annotated[float, Meta(ge=-100, le=100)] | None = None


class DeviceSection(Section, kw_only=True):
    driver: str
    port: str | None = None
    baud: Annotated[int, Meta(gt=0, le=10_000_000)] | None = None
    options: dict[str, Any] = {}
    record: bool = False

    def __post_init__(self) -> None:
        if self.port is None:
            return
        if not (self.port and self.port.isprintable()):
            raise ValueError("`port` is not a device path")
        if "://" in self.port and not _NETWORK_PORT.fullmatch(self.port):
            raise ValueError("`port` is a device path, socket://HOST:PORT or rfc2217://HOST:PORT")


class RotctldSection(Section):
    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65_535)] = 4533
    hold_s: Annotated[float, Meta(ge=0, le=86_400)] = 120.0

    def __post_init__(self) -> None:
        try:
            ip_address(self.host)
        except ValueError:
            raise ValueError("`host` is an IP address of this machine") from None


class Skyline:
    """A config gives it as a list of points, or as the path of a file of them."""

    def __init__(self, mask: HorizonMask) -> None:
        self.mask = mask


class PointingSection(Section):
    mount: MountKind = "alt-az"
    axis_az_deg: Azimuth = 0.0
    model_file: Path | None = None
    min_el_deg: Elevation = 10.0
    horizon_mask: Skyline | None = None
    hardware_limit: Skyline | None = None
    sun_avoidance_deg: Annotated[float, Meta(ge=0, le=60)] | None = None
    max_rate_deg_s: tuple[Pace, Pace] | None = None
    acceleration_deg_s2: tuple[Pace, Pace] | None = None
    on_target_deg: Annotated[float, Meta(gt=0, le=30)] = 0.01
    az_travel_deg: tuple[Azimuth, Azimuth] = (-270.0, 270.0)
    el_travel_deg: tuple[InnerAngle, InnerAngle] = (0.0, 90.0)
    cradle_az_travel_deg: tuple[Azimuth, Azimuth] = (-180.0, 180.0)
    cradle_el_travel_deg: tuple[InnerAngle, InnerAngle] = (0.0, 90.0)
    park_az_deg: Azimuth = 0.0
    park_el_deg: InnerAngle = 90.0
    park_wait_s: Annotated[float, Meta(ge=0, le=600)] = 3.0

    def __post_init__(self) -> None:
        for axis, (low_deg, high_deg), park_deg in (
            ("az", self.az_travel_deg, self.park_az_deg),
            ("el", self.el_travel_deg, self.park_el_deg),
        ):
            if low_deg >= high_deg:
                raise ValueError(f"`{axis}_travel_deg` is the lower limit, then the higher")
            if not low_deg <= park_deg <= high_deg:
                raise ValueError(f"`park_{axis}_deg` is outside {axis}_travel_deg")
        for key in "cradle_az_travel_deg", "cradle_el_travel_deg":
            if getattr(self, key)[0] >= getattr(self, key)[1]:
                raise ValueError(f"`{key}` is the lower limit, then the higher")

    @property
    def visible(self) -> HorizonMask:
        """Where passes begin and end."""
        points = self.horizon_mask.mask.points if self.horizon_mask else ()
        return HorizonMask(points, self.min_el_deg)


class SearchSection(Section):
    enabled: bool = True
    beam_urad: Annotated[float, Meta(ge=1, le=100_000)] = 200.0
    wait_s: Annotated[float, Meta(ge=1, le=3600)] | None = None
    dwell_s: Annotated[float, Meta(ge=0.5, le=600)] | None = None
    along_s: Annotated[float, Meta(ge=0, le=20)] = 3.0
    spiral_deg: Annotated[float, Meta(ge=0, le=1)] = 0.03


class SafetySection(Section):
    min_el_deg: Annotated[float, Meta(ge=0, le=90)] = 20.0
    sun_clearance_deg: Annotated[float, Meta(ge=2, le=180)] = 15.0


class RangingSection(Section):
    wavelength_nm: Annotated[float, Meta(ge=300, le=1700)] = 532.0
    fire_hz: Annotated[float, Meta(ge=1, le=1e6)] = 100.0
    gate_ns: GateWidth = 2000.0
    locked_gate_ns: GateWidth = 200.0
    system_delay_ps: Annotated[int, Meta(ge=-(10**9), le=10**9)] = 0
    clip_sigmas: Annotated[float, Meta(ge=2, le=10)] = 2.5
    min_returns: Annotated[int, Meta(ge=1)] | None = None
    false_alarm_rate: Annotated[float, Meta(gt=0, le=0.5)] = 1e-5
    blind_us: Annotated[float, Meta(ge=0, le=1000)] = 50.0
    max_return_rate: Annotated[float, Meta(ge=0.001, le=0.9)] = 0.1
    max_timer_rate_error: Annotated[float, Meta(gt=0, le=1e-6)] = 2e-10

    @property
    def can_dodge_backscatter(self) -> bool:
        return not self.blind_us or (self.blind_us + self.gate_ns / 1000) * self.fire_hz <= 0.3e6


class CalibrationSection(Section):
    distance_m: Annotated[float, Meta(gt=0, le=100_000)]
    az_deg: Azimuth
    el_deg: InnerAngle
    duration_s: Annotated[int, Meta(ge=1, le=60)] = 30
    jump_ps: Annotated[float, Meta(gt=0, le=1e9)] = 50.0


class DopplerSection(Section):
    beat_hz: Annotated[float, Meta(ge=100, le=1e8)] = 50_000.0
    divider: Annotated[int, Meta(ge=1)] = 5000

    def __post_init__(self) -> None:
        if not 4 <= self.beat_hz / self.divider <= 100:
            raise ValueError("`divider` must bring beat_hz to between 4 and 100 pulses a second")


class ZeromqSection(Section):
    endpoint: str = DEFAULT_ENDPOINT


class MqttSection(Section):
    url: str | None = None
    embedded: bool = False

    def __post_init__(self) -> None:
        try:
            if self.url is not None:
                Broker.parse(self.url)
        except ValueError as error:
            raise ValueError(f"`url`: {error}") from None


class SimSection(Section):
    """The simulated sky. `stationd run` ignores it."""

    start: str | None = None
    duration_s: Annotated[float, Meta(gt=0, le=8e6)] | None = None
    seed: Annotated[int, Meta(ge=0)] = 0
    time_bias_ms: Annotated[float, Meta(ge=-10_000, le=10_000)] = 0.0
    range_bias_m: Annotated[float, Meta(ge=-10_000, le=10_000)] = 0.0
    divergence_urad: Annotated[float, Meta(gt=0, le=100_000)] = 200.0
    jitter_ps: Annotated[float, Meta(ge=0, le=100_000)] = 50.0
    return_rate: Annotated[float, Meta(ge=0, le=1)] = 0.1
    noise_hz: Annotated[float, Meta(ge=0, le=1e9)] = 50_000.0
    stops_per_shot: Annotated[int, Meta(ge=1, le=16)] = 1
    system_delay_ps: Annotated[float, Meta(ge=-1e9, le=1e9)] | None = None
    delay_drift_ps_s: Annotated[float, Meta(ge=-100, le=100)] = 0.0
    walk_ps_per_decade: Annotated[float, Meta(ge=-10_000, le=10_000)] = 0.0
    timer_rate_error: Annotated[float, Meta(ge=-1e-6, le=1e-6)] = 0.0
    frequency_offset_hz: Annotated[float, Meta(ge=-10_000, le=10_000)] = 25.0
    frequency_drift_hz_s: Annotated[float, Meta(ge=-1, le=1)] = 0.002
    mount_errors_arcsec: Terms = field(default_factory=Terms)


# Each device's section, and the kind of driver that it takes.
DEVICE_KINDS = {
    "mount": "mount",
    "cradle": "mount",
    "timer": "timer",
    "shot_timer": "timer",
    "return_timer": "timer",
    "permit": "permit",
    "laser": "laser",
    "gate": "gate",
    "attenuator": "attenuator",
    "counter": "counter",
    "weather": "weather",
    "clock": "clock",
    "receiver": "receiver",
    "adsb": "aircraft",
    "flarm": "aircraft",
}
_FASTEST_M_S = 11_000


class Config(Section, kw_only=True):
    station: StationSection
    predictions: PredictionsSection
    targets: Annotated[list[TargetSection], Meta(min_length=1)]
    ilrs: IlrsSection = field(default_factory=IlrsSection)
    earth: EarthSection = field(default_factory=EarthSection)
    pointing: PointingSection = field(default_factory=PointingSection)
    search: SearchSection = field(default_factory=SearchSection)
    safety: SafetySection = field(default_factory=SafetySection)
    ranging: RangingSection = field(default_factory=RangingSection)
    calibration: CalibrationSection | None = None
    doppler: DopplerSection = field(default_factory=DopplerSection)
    zeromq: ZeromqSection = field(default_factory=ZeromqSection)
    mqtt: MqttSection = field(default_factory=MqttSection)
    rotctld: RotctldSection | None = None
    sim: SimSection = field(default_factory=SimSection)

    mount: DeviceSection
    cradle: DeviceSection | None = None
    timer: DeviceSection | None = None
    shot_timer: DeviceSection | None = None
    return_timer: DeviceSection | None = None
    permit: DeviceSection | None = None
    laser: DeviceSection | None = None
    gate: DeviceSection | None = None
    attenuator: DeviceSection | None = None
    counter: DeviceSection | None = None
    receiver: DeviceSection | None = None
    weather: DeviceSection | None = None
    adsb: DeviceSection | None = None
    flarm: DeviceSection | None = None
    clock: DeviceSection = field(default_factory=lambda: DeviceSection(driver="host"))

    def __post_init__(self) -> None:
        if self.timer and (self.shot_timer or self.return_timer):
            raise ValueError("give either [timer], or [shot_timer] and [return_timer]")
        if self.laser and not self.ranging.can_dodge_backscatter:
            raise ValueError(
                "ranging.fire_hz is too high to keep the returns out of ranging.blind_us; "
                "set that to 0 if the laser has a telescope of its own"
            )
        if (self.pointing.mount == "four-axis") != bool(self.cradle):
            raise ValueError('[cradle] and pointing.mount = "four-axis" go together')
        low_deg, high_deg = self.pointing.el_travel_deg
        if self.calibration and not low_deg <= self.calibration.el_deg <= high_deg:
            raise ValueError("calibration.el_deg is outside pointing.el_travel_deg")
        for_laser = ["permit", "weather", *["shot_timer", "return_timer"] * (not self.timer)]
        for target in self.targets:
            missing = [f"[{name}]" for name in for_laser * target.laser if not getattr(self, name)]
            if target.frequency_hz and not (self.counter or self.receiver):
                missing.append("[counter] or [receiver]")
            if missing:
                raise ValueError(f"target {target.name!r} needs {', '.join(missing)}")
            shift_hz = (target.frequency_hz or 0) * _FASTEST_M_S / 3e8
            if self.counter and shift_hz > self.doppler.beat_hz:
                raise ValueError(
                    f"doppler.beat_hz must be above {shift_hz:.0f} Hz, the largest Doppler shift "
                    f"of target {target.name!r}, or the beat would pass through zero"
                )
        ports = [section.port for section in self.devices().values() if section.port]
        if twice := [port for port in ports if ports.count(port) > 1]:
            raise ValueError(f"two devices have the port {twice[0]}")

    def devices(self) -> dict[str, DeviceSection]:
        return {name: section for name in DEVICE_KINDS if (section := getattr(self, name))}

    @property
    def download_dir(self) -> Path:
        return self.data_dir / "downloads"

    @property
    def data_dir(self) -> Path:
        return (self.station.data_dir or DEFAULT_DATA_DIR).absolute()
