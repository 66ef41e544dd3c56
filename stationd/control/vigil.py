"""Everything beyond the instruments that has a say in whether the station may work and fire."""

from stationd.control.airspace import Airspace
from stationd.control.clock_watch import ClockWatch
from stationd.control.faults import Action
from stationd.control.go_flags import GoFlags
from stationd.control.orders import PARKED, Orders
from stationd.control.services import Services
from stationd.control.shelter import Shelter

STOPPED = "the operator's emergency stop"


class Vigil:
    def __init__(self, services: Services) -> None:
        config, self.faults = services.config, services.faults
        self.airspace = Airspace(config.station.site, services.rig.aircraft_feeds)
        self.clock = ClockWatch(services.clock, services.rig.clock, services.faults)
        self.shelter = Shelter(services)
        self.flags = GoFlags(services.clock, services.executor, services.simulated)
        self.orders = Orders(config.data_dir, services.executor, services.saved_holds)

    @property
    def held(self) -> str | None:
        """Why no pass may be taken."""
        if self.orders.stopped:
            return STOPPED
        parked = PARKED if self.orders.parked else None
        return self.faults.latched or self.faults.demand(Action.PARK) or parked
