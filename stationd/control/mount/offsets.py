"""What is added to a pass's prediction."""

from stationd.control.mount.trajectory import PassTrajectory
from stationd.pointing.search import Offset

OPERATOR, TIME_BIAS, SEARCH = "operator", "time bias", "search"


class Offsets:
    """Each source has one offset, and the trajectory follows their sum."""

    def __init__(self, trajectory: PassTrajectory) -> None:
        self._trajectory = trajectory
        self._by_source = dict.fromkeys((OPERATOR, TIME_BIAS, SEARCH), Offset())

    def __getitem__(self, source: str) -> Offset:
        return self._by_source[source]

    def __setitem__(self, source: str, offset: Offset) -> None:
        self._by_source[source] = offset
        total = Offset()
        for each in self._by_source.values():
            total = total.plus(each)
        self._trajectory.offset = total
