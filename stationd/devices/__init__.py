"""What a driver must offer, and what it is given. This is public, and stays compatible."""

from stationd.devices.protocols import (
    Attenuator,
    Counter,
    Device,
    EventTimer,
    Gate,
    Laser,
    Mount,
    Permit,
    TimeSource,
    WeatherStation,
)
from stationd.devices.setup import Connector, DeviceSetup
from stationd.devices.values import (
    Aim,
    Angles,
    FirePlan,
    GateWindow,
    Health,
    Input,
    Reading,
    Stamps,
    Status,
)
from stationd.earth.atmosphere import Weather
from stationd.earth.instant import Instant

__all__ = [
    "Aim",
    "Angles",
    "Attenuator",
    "Connector",
    "Counter",
    "Device",
    "DeviceSetup",
    "EventTimer",
    "FirePlan",
    "Gate",
    "GateWindow",
    "Health",
    "Input",
    "Instant",
    "Laser",
    "Mount",
    "Permit",
    "Reading",
    "Stamps",
    "Status",
    "TimeSource",
    "Weather",
    "WeatherStation",
]
