"""The station's instruments, built from its config."""

from collections.abc import Mapping
from typing import Any, NoReturn

from stationd import devices
from stationd.config.mount import PointingSection
from stationd.config.station import DEVICE_KINDS, Config
from stationd.control.health.guarded_driver import GuardedDriver
from stationd.devices.setup import build_driver
from stationd.errors import StationError
from stationd.runtime.clock import Clock, SystemClock


class Instruments:
    """Building it opens no port."""

    def __init__(
        self, config: Config, clock: Clock, wires: Mapping[str, devices.Connector] | None = None
    ) -> None:
        drivers = {}
        for name, section in config.devices().items():
            connector = wires.get(name) if wires else None
            setup = devices.DeviceSetup(
                name,
                clock,
                section.port,
                section.baud,
                section.options,
                connector,
                record_dir=config.data_dir / "wire" if section.record else None,
                site=config.station.site,
                fire_hz=config.ranging.fire_hz,
            )
            drivers[name] = build_driver(DEVICE_KINDS[name], section.driver, setup)
        built: dict[str, Any] = {name: GuardedDriver(name, each) for name, each in drivers.items()}

        def if_it_is(name: str, protocol: type) -> Any:
            return built[name] if isinstance(drivers.get(name), protocol) else None

        self.drivers: dict[str, devices.Device] = drivers  # without their guards
        self.all: dict[str, devices.Device] = built
        self.mount: devices.Mount = built["mount"]
        self.cradle: devices.Mount | None = built.get("cradle")
        self.drives = [self.mount, *filter(None, [self.cradle])]
        self.motion_checks: list[devices.MotionChecked | None] = [
            if_it_is(name, devices.MotionChecked) for name in ("mount", "cradle") if name in built
        ]
        self.partly_blind: dict[str, devices.HasBlindSpots] = {
            name: each for name in built if (each := if_it_is(name, devices.HasBlindSpots))
        }
        self.clock: devices.TimeSource = built["clock"]
        self.permit: devices.Permit | None = built.get("permit")
        self.laser: devices.Laser | None = built.get("laser")
        self.gate: devices.Gate | None = built.get("gate")
        counter = built.get("counter")
        self.frequency_counter: devices.FrequencyCounter | None = if_it_is(
            "counter", devices.FrequencyCounter
        )
        self.counter: devices.Counter | None = None if self.frequency_counter else counter
        self.interval_timer: devices.IntervalTimer | None = if_it_is(
            "return_timer", devices.IntervalTimer
        )
        self.dome: devices.Dome | None = built.get("dome")
        self.receiver: devices.Receiver | None = built.get("receiver")
        self.aircraft_feeds: dict[str, devices.AircraftFeed] = {
            name: each for name, each in built.items() if DEVICE_KINDS[name] == "aircraft"
        }
        self.weather: devices.WeatherStation | None = built.get("weather")
        self.wind_and_rain: devices.WindAndRain | None = if_it_is("weather", devices.WindAndRain)
        timers = {name: each for name, each in built.items() if DEVICE_KINDS[name] == "timer"}
        self.timers: dict[str, devices.EventTimer] = {
            name: each for name, each in timers.items() if each is not self.interval_timer
        }
        self.gate = self.gate or if_it_is("timer", devices.Gate)
        self.attenuator: devices.Attenuator | None = built.get("attenuator")
        self.most_db = self.attenuator.most_db if self.attenuator else 0.0
        for name, timer in timers.items():
            if name in self.timers and if_it_is(name, devices.IntervalTimer):
                raise StationError(f"{name}: it gives no epochs, so it can only be [return_timer]")
            if config.ranging.fire_hz > timer.max_rate_hz:
                raise StationError(
                    f"ranging.fire_hz is {config.ranging.fire_hz:g}, but {name} can send only "
                    f"{timer.max_rate_hz:g} events a second"
                )
        _require_within_reach(self.mount, config.pointing, "")
        if self.cradle:
            _require_within_reach(self.cradle, config.pointing, "cradle_")

    @classmethod
    def unwired(cls, config: Config) -> "Instruments":
        """For what the drivers know of their instruments. It needs no ports, and opens none."""

        async def refuse(_: object) -> NoReturn:
            raise OSError("it has no wire")

        return cls(config, SystemClock(), dict.fromkeys(config.devices(), refuse))

    def count_aircraft(self) -> int | None:
        """None unless there are feeds, and all of them are alive."""
        feeds = self.aircraft_feeds.values()
        if not (feeds and all(feed.heard for feed in feeds)):
            return None
        return len({each.address for feed in feeds for each in feed.aircraft()})


def _require_within_reach(mount: devices.Mount, limits: PointingSection, prefix: str) -> None:
    faults = []
    for axis, (low, high) in zip(("az", "el"), mount.reach_deg, strict=True):
        travel_deg = getattr(limits, key := f"{prefix}{axis}_travel_deg")
        if travel_deg[0] < low or travel_deg[1] > high:
            faults.append(f"pointing.{key} must lie within [{low:g}, {high:g}]")
    if limits.on_target_deg < 2 * mount.resolution_deg:
        faults.append(f"pointing.on_target_deg must be at least {2 * mount.resolution_deg:g}")
    if faults:
        raise StationError(f"for this mount, {', and '.join(faults)}")
