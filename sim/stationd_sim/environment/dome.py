"""A dome whose shutter takes time to move. It answers OPEN, CLOSE and ? with its state."""

from stationd_sim.wire import Instrument, Seconds

TRAVEL_S = 20.0


class Dome(Instrument):
    """A simulated dome, whose shutter can jam and whose switches can fail."""

    def __init__(self, now_s: Seconds, is_open: bool) -> None:
        super().__init__(now_s)
        self._share, self._way, self._moved_s = float(is_open), 0, now_s()
        self.jammed = False
        self.reports: str | None = None  # what failed switches say, wherever the shutter is

    @property
    def share(self) -> float:
        """How far open it is."""
        now_s = self.now_s()
        gone = 0.0 if self.jammed else self._way * (now_s - self._moved_s) / TRAVEL_S
        self._share, self._moved_s = min(max(self._share + gone, 0), 1), now_s
        return self._share

    @property
    def state(self) -> str:
        return "between" if 0 < (share := self.share) < 1 else "open" if share else "closed"

    def receive(self, data: bytes) -> None:
        for line in self.lines(data):
            state = self.reports or self.state
            self._way = {b"OPEN": 1, b"CLOSE": -1}.get(line, self._way)
            self.send(state.encode() + b"\n")
