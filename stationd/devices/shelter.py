"""What keeps the telescope dry: sensors of wind and rain, and the dome."""

from enum import StrEnum
from typing import Protocol, runtime_checkable

from stationd.devices.protocols import Device
from stationd.devices.values import Reading


@runtime_checkable
class WindAndRain(Protocol):
    """A weather station that also senses wind or rain. `senses` names the sensors that it has."""

    senses: frozenset[str]  # of "wind" and "rain"
    wind_m_s: Reading[float] | None  # the gusts, where it gives them
    raining: Reading[bool] | None


class DomeState(StrEnum):
    """Where a dome's shutter is."""

    OPEN = "open"
    CLOSED = "closed"
    BETWEEN = "between"


class Dome(Device, Protocol):
    """A dome or roof that the daemon opens and closes."""

    state: Reading[DomeState] | None
    lasts_s: float  # how long a state holds without news

    def open(self) -> None: ...

    def close(self) -> None: ...
