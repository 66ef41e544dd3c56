"""Everything beyond the instruments that has a say in whether the station may work and fire."""

import asyncio
from collections.abc import Sequence

from stationd.control.airspace import Airspace
from stationd.control.clock_watch import ClockWatch
from stationd.control.config import TargetSection
from stationd.control.go_flags import GoFlags
from stationd.control.orders import Orders
from stationd.control.services import Services
from stationd.control.shelter import Shelter
from stationd.devices import Instant

STOPPED = "the operator's emergency stop"


class Vigil:
    def __init__(self, services: Services) -> None:
        self._services = services
        self.airspace = Airspace(services.config.station.site, services.rig.aircraft_feeds)
        self.clock = ClockWatch(services, lambda: asyncio.get_running_loop().time())
        self.shelter, self.flags, self.orders = (
            Shelter(services),
            GoFlags(services),
            Orders(services),
        )

    @property
    def held(self) -> str | None:
        """Why no pass may be taken."""
        if self.orders.stopped:
            return STOPPED
        parked = "the operator has parked the mount" if self.orders.parked else None
        return self.shelter.hold or self.clock.stepped or parked

    def dangers(
        self, now: Instant, beams: Sequence[tuple[float, float]], wish: TargetSection | None
    ) -> list[str]:
        """`wish` is the target's section, or None at the ground target."""
        cone_deg = self._services.config.safety.aircraft_cone_deg
        reasons = self.airspace.dangers(now, beams, cone_deg) + self.shelter.dangers(now)
        if doubt := self.clock.doubt(now):
            reasons.append(doubt)
        if wish and (refusal := self.flags.refusal(wish, now)):
            reasons.append(f"the target is barred: {refusal}")
        if wish and wish.max_el_deg is not None and max(el for _, el in beams) > wish.max_el_deg:
            reasons.append("above the target's elevation limit")
        return reasons
