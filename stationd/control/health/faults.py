"""Faults: alarms that act. Each type says what it does, and whether it latches."""

from dataclasses import dataclass
from enum import StrEnum

from stationd.bus.messages import ActiveFault
from stationd.control.health.alarms import Alarms
from stationd.control.health.saved_holds import SavedHolds


class Action(StrEnum):
    """What a fault does. Every action inhibits the laser, and halting outranks parking."""

    INHIBIT = "inhibit the laser"
    PARK = "park"
    HALT = "halt the mount"


@dataclass(frozen=True)
class Fault:
    """A type of fault."""

    source: str  # of its alarm
    action: Action
    latches: bool = False  # it stands, across restarts, until `stationd ctl resume`
    saved: bool = False  # it stands after a restart, until its cause is known to have gone
    sets_state: bool = True  # the station's state becomes `fault`


MOUNT_LOST = Fault("mount", Action.HALT)
CRADLE_LOST = Fault("cradle", Action.HALT)
WRONG_MOTION = Fault("mount/stall", Action.HALT, latches=True)
PAST_TRAVEL = Fault("mount/travel", Action.HALT, latches=True)
SHUTTER_STUCK_OPEN = Fault("permit/shutter", Action.HALT, latches=True)
SHUTTER_LOST_OPEN = Fault("permit/unknown", Action.HALT)
CONTROL_CRASHED = Fault("task/control", Action.HALT)
VISIT_CRASHED = Fault("task/visit", Action.INHIBIT)
JOURNAL_FAILED = Fault("journal", Action.INHIBIT)
BAD_WEATHER = Fault("weather/limit", Action.PARK, saved=True, sets_state=False)
WEATHER_UNKNOWN = Fault("weather/unknown", Action.PARK, sets_state=False)
CLOCK_STEPPED = Fault("clock/step", Action.PARK, saved=True, sets_state=False)

_SAVED = WRONG_MOTION, PAST_TRAVEL, SHUTTER_STUCK_OPEN, BAD_WEATHER, CLOCK_STEPPED
_HOW_TO_CLEAR = "when that is mended, run `stationd ctl resume`"
PARKED_BY_OPERATOR = "parked"  # the one saved hold that is no fault


def inhibiting(section: str) -> Fault:
    """The loss of an instrument that the laser needs."""
    return Fault(section, Action.INHIBIT, sets_state=False)


def saved_faults(saved: dict[str, str]) -> dict[Fault, str]:
    """The faults among the saved holds. One that this version does not know halts the mount."""
    known = {fault.source: fault for fault in _SAVED}
    return {
        known.get(source) or Fault(source, Action.HALT, latches=True): cause
        for source, cause in saved.items()
        if source != PARKED_BY_OPERATOR
    }


class Faults:
    """The active faults, with the cause of each."""

    def __init__(self, alarms: Alarms, saved: SavedHolds) -> None:
        self._alarms, self._saved = alarms, saved
        self._causes: dict[Fault, str] = {}
        self._mended: set[Fault] = set()  # latched, though the cause has gone
        for fault, cause in saved_faults(saved.causes).items():
            self.set(fault, cause)
            if fault.latches:
                self._mended.add(fault)

    def set(self, fault: Fault, cause: str | None) -> None:
        """A cause of None says that the cause has gone. A latched fault keeps its first cause."""
        if fault.latches and fault in self._causes:
            self._mended.discard(fault) if cause else self._mended.add(fault)
        elif cause != self._causes.get(fault):
            self._change(fault, cause)

    def unlatch(self) -> None:
        """Clears each latched fault whose cause has gone."""
        while self._mended:
            self._change(self._mended.pop(), None)

    def cause(self, fault: Fault) -> str | None:
        return self._causes.get(fault)

    def acting(self) -> dict[Fault, str]:
        """The faults whose actions are in force."""
        return self._causes

    def demand(self, action: Action) -> str | None:
        """The cause of a fault with that action, if there is one."""
        return next((why for fault, why in self.acting().items() if fault.action is action), None)

    @property
    def latched(self) -> str | None:
        return next((why for fault, why in self.acting().items() if fault.latches), None)

    def report(self) -> list[ActiveFault]:
        return [
            ActiveFault(fault.source, fault.action.value, fault.latches, cause)
            for fault, cause in self._causes.items()
        ]

    def _change(self, fault: Fault, cause: str | None) -> None:
        if cause is None:
            del self._causes[fault]
        else:
            self._causes[fault] = cause
        if fault.latches or fault.saved:
            self._saved.set(fault.source, cause)
        text = f"{cause}; {_HOW_TO_CLEAR}" if cause and fault.latches else cause
        self._alarms.set(fault.source, text, fault.action.value)
