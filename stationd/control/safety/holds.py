"""Everything beyond the instruments that has a say in whether the station may work and fire."""

from stationd.control.daemon.services import Services
from stationd.control.health.faults import Action
from stationd.control.safety.aircraft import Airspace
from stationd.control.safety.host_clock import HostClockWatch
from stationd.control.safety.orders import PARKED, Orders
from stationd.control.safety.weather_dome import WeatherAndDome
from stationd.control.schedule.go_flags import GoFlags

STOPPED = "the operator's emergency stop"


class Vigil:
    def __init__(self, services: Services) -> None:
        config, self.faults = services.config, services.faults
        self.airspace = Airspace(config.station.site, services.instruments.aircraft_feeds)
        self.clock = HostClockWatch(services.clock, services.instruments.clock, services.faults)
        self.shelter = WeatherAndDome(services)
        self.flags = GoFlags(services.clock, services.executor, services.simulated)
        self.orders = Orders(config.data_dir, services.executor, services.saved_holds)

    @property
    def held(self) -> str | None:
        """Why no pass may be taken."""
        if self.orders.stopped:
            return STOPPED
        parked = PARKED if self.orders.parked else None
        return self.faults.latched or self.faults.demand(Action.PARK) or parked
