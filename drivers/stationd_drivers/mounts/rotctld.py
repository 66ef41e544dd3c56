"""Any rotator that Hamlib supports, through rotctld."""

from stationd.devices import Angles, DeviceSetup, Reading
from stationd_drivers.mounts.rotator import Rotator
from stationd_drivers.wire.hamlib import call


class Rotctld(Rotator):
    """A rotator behind Hamlib's rotctld."""

    command_hz, grid_deg, name = 2.0, 0.01, "Hamlib rotctld"
    reach_deg = (-720.0, 720.0), (-90.0, 210.0)
    most_misses = 3

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 115_200)

    async def read(self) -> Reading[Angles] | None:
        values = await call(self.link, b"get_pos") or {}
        if b"Azimuth" not in values or b"Elevation" not in values:
            return None
        return Reading(Angles(values[b"Azimuth"], values[b"Elevation"]), self.link.now())

    async def go(self, goal: Angles) -> None:
        if await call(self.link, b"set_pos", *(b"%.2f" % each for each in goal)) is None:
            self._sent = None  # so that it is sent again at once

    async def stop(self) -> None:
        await call(self.link, b"stop")
