"""The station's instruments, built from its config."""

from collections.abc import Mapping

from stationd import devices
from stationd.control.config import DEVICE_KINDS, Config
from stationd.devices.setup import build_driver
from stationd.errors import StationError
from stationd.runtime.clock import Clock


class Rig:
    """Building it opens no port."""

    def __init__(
        self, config: Config, clock: Clock, wires: Mapping[str, devices.Connector] | None = None
    ) -> None:
        built = {}
        for name, section in config.devices().items():
            connector = wires.get(name) if wires else None
            setup = devices.DeviceSetup(
                name, clock, section.port, section.baud, section.options, connector
            )
            built[name] = build_driver(DEVICE_KINDS[name], section.driver, setup)
        self.all: dict[str, devices.Device] = built
        self.mount: devices.Mount = built["mount"]
        self.clock: devices.TimeSource = built["clock"]
        self.permit: devices.Permit | None = built.get("permit")
        self.laser: devices.Laser | None = built.get("laser")
        self.gate: devices.Gate | None = built.get("gate")
        self.counter: devices.Counter | None = built.get("counter")
        self.weather: devices.WeatherStation | None = built.get("weather")
        self.timers: dict[str, devices.EventTimer] = {
            name: built[name] for name in ("timer", "shot_timer", "return_timer") if name in built
        }
        if self.gate is None and isinstance(built.get("timer"), devices.Gate):
            self.gate = built["timer"]
        self.attenuator: devices.Attenuator | None = built.get("attenuator")
        self.most_db = self.attenuator.most_db if self.attenuator else 0.0
        for name, timer in self.timers.items():
            if config.ranging.fire_hz > timer.max_rate_hz:
                raise StationError(
                    f"ranging.fire_hz is {config.ranging.fire_hz:g}, but {name} can send only "
                    f"{timer.max_rate_hz:g} events a second"
                )
