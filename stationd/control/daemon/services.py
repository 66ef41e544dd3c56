"""What every part of a running station shares."""

from dataclasses import dataclass

from stationd.config.station import Config
from stationd.control.health.alarms import Alarms, Publish
from stationd.control.health.crashes import Crashes
from stationd.control.health.faults import Faults
from stationd.control.health.instruments import Instruments
from stationd.control.health.saved_holds import SavedHolds
from stationd.control.results.archiver import Archiver
from stationd.runtime.clock import Clock
from stationd.runtime.executor import Executor
from stationd.store.journal import Journal


@dataclass(frozen=True)
class Services:
    config: Config
    clock: Clock
    executor: Executor
    instruments: Instruments
    publish: Publish
    alarms: Alarms
    faults: Faults
    crashes: Crashes
    saved_holds: SavedHolds
    keeper: Archiver
    simulated: bool
    real_time: bool
    journal: type[Journal] = Journal
