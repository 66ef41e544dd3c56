"""Stand-ins for instruments that a station lacks. Their readings are marked as not measured."""

import asyncio

import msgspec

from stationd.devices import DeviceSetup, Health, Reading, Status, Weather
from stationd.errors import StationError


class _Constant:
    """A device with no instrument behind it."""

    health: Health

    async def run(self) -> None:
        await asyncio.Event().wait()


class WeatherOptions(msgspec.Struct, forbid_unknown_fields=True):
    """The `options` table of fixed weather."""

    pressure_hpa: float
    temperature_k: float
    humidity_percent: float


class FixedWeather(_Constant):
    """Weather that is taken from the config."""

    health = Health(Status.OK, "fixed in the config, not measured")

    def __init__(self, setup: DeviceSetup) -> None:
        self._clock = setup.clock
        try:
            self._weather = Weather(*msgspec.structs.astuple(setup.read_options(WeatherOptions)))
        except ValueError as error:
            raise StationError(f"{setup.name}.options: {error}") from None

    @property
    def weather(self) -> Reading[Weather]:
        return Reading(self._weather, self._clock.now(), measured=False)


class HostTime(_Constant):
    """A time source that trusts the host clock."""

    health = Health(Status.OK, "the host clock is taken as right")

    def __init__(self, setup: DeviceSetup) -> None:
        self._clock = setup.clock

    @property
    def host_error_s(self) -> Reading[float]:
        return Reading(0.0, self._clock.now(), measured=False)
