"""What every part of a running station shares."""

from dataclasses import dataclass

from stationd.control.alarms import Alarms, Publish
from stationd.control.config import Config
from stationd.control.crashes import Crashes
from stationd.control.faults import Faults
from stationd.control.keeper import Keeper
from stationd.control.rig import Rig
from stationd.control.saved_holds import SavedHolds
from stationd.runtime.clock import Clock
from stationd.runtime.executor import Executor
from stationd.store.journal import Journal


@dataclass(frozen=True)
class Services:
    config: Config
    clock: Clock
    executor: Executor
    rig: Rig
    publish: Publish
    alarms: Alarms
    faults: Faults
    crashes: Crashes
    saved_holds: SavedHolds
    keeper: Keeper
    simulated: bool
    real_time: bool
    journal: type[Journal] = Journal
