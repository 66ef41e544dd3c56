"""What the daemon runs on."""

from dataclasses import dataclass
from enum import Enum

from stationd.runtime.clock import Clock
from stationd.runtime.executor import Executor


class RunMode(Enum):
    """Whether the instruments are real, and whether time is."""

    REAL = "real instruments"
    SIMULATED = "simulated instruments, in real time"
    VIRTUAL = "simulated instruments, in virtual time"


@dataclass(frozen=True)
class Host:
    """The clock, and the way that work leaves the event loop."""

    clock: Clock
    executor: Executor
    mode: RunMode = RunMode.REAL

    @property
    def simulated(self) -> bool:
        return self.mode is not RunMode.REAL

    @property
    def real_time(self) -> bool:
        return self.mode is not RunMode.VIRTUAL
