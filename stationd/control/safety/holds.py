"""Reasons to stop tracking: the operator's orders, and the faults that halt or park."""

from stationd.control.health.faults import Action, Faults
from stationd.control.safety.orders import PARKED, Orders

STOPPED = "the operator's emergency stop"


class Holds:
    """Says what the orders and the faults together demand. Each answer is a reason, or None."""

    def __init__(self, orders: Orders, faults: Faults) -> None:
        self._orders, self._faults = orders, faults

    @property
    def stopped(self) -> bool:
        return self._orders.stopped

    @property
    def halted(self) -> str | None:
        """Why the mount may not move at all."""
        return STOPPED if self.stopped else self._faults.demand(Action.HALT)

    @property
    def parking(self) -> str | None:
        return self._faults.demand(Action.PARK) or (PARKED if self._orders.parked else None)

    @property
    def held(self) -> str | None:
        """Why no visit may begin or go on."""
        return STOPPED if self.stopped else self._faults.latched or self.parking
