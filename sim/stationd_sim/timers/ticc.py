"""A TAPR TICC in timestamp mode, with the 2025 firmware. It runs on when its port is opened, as
one does with jumper JP1 fitted; `reset` gives the other behaviour. Left out: the menu's items.
"""

import asyncio

import numpy as np

from stationd.earth.units import PS_PER_S, Ints
from stationd_sim.wire import Instrument, Seconds

_BUSY_PS = PS_PER_S // 230  # a channel's next event is lost if it comes sooner
_JITTER_PS = 60.0
_MENU_FROM_S, _READY_S = 5.0, 12.0


class Ticc(Instrument):
    """A TAPR TICC with two channels."""

    def __init__(self, now_s: Seconds, random: np.random.Generator) -> None:
        super().__init__(now_s)
        self._random = random
        self._zero_ps = -int(random.integers(100 * PS_PER_S, 10_000 * PS_PER_S))
        self._held: tuple[str, int] | None = None
        self._free_ps = {"A": 0, "B": 0}
        self._to_skip = {"A": 0, "B": 0}
        self._in_menu = False
        self.stopped_ps: int | None = None  # its count has stopped, at this time
        self._pending: list[tuple[int, str]] = []

    def reset(self) -> None:
        self._zero_ps = int((self.now_s() + _READY_S) * PS_PER_S)
        self._held, self._to_skip, self._in_menu = None, {"A": 2, "B": 2}, False
        for after_s, text in (
            (1.0, b"\r\n# TAPR TICC Timestamping Counter\r\n"),
            (_MENU_FROM_S, b"# Type any character for config menu\r\n# ......."),
            (_READY_S, b"\r\n# timestamp (seconds with 11 decimal places)\r\n"),
        ):
            asyncio.get_running_loop().call_later(after_s, self._say, text)

    def lose_reference(self) -> None:
        """It says so once, and then waits for a key."""
        self._say(b"\r\n# 10 MHZ Reference lost!\r\n")
        self._in_menu = True

    def receive(self, data: bytes) -> None:
        to_ready_s = self._zero_ps / PS_PER_S - self.now_s()
        if b"#" in data or 0 < to_ready_s < _READY_S - _MENU_FROM_S:
            self._say(b"\r\n# TICC configuration menu\r\n")
            self._in_menu = True

    def pulses(self, which: int, times_ps: Ints) -> None:
        """As for an NPET: 1 is A, and 2 is B. They may lie ahead."""
        self._pending += [(each, "AB"[which - 1]) for each in times_ps.tolist()]

    def flush(self) -> None:
        now_ps, pending = self.now_s() * PS_PER_S, self._pending
        self._pending = [each for each in pending if each[0] > now_ps]
        self.events([each for each in pending if each[0] <= now_ps])

    def events(self, events: list[tuple[int, str]]) -> None:
        """Times and channels. An event is held until the next comes, and A is printed first."""
        text = b""
        for time_ps, channel in sorted(events):
            if time_ps < max(self._zero_ps, self._free_ps[channel]):
                continue
            self._free_ps[channel] = time_ps + _BUSY_PS
            count_ps = time_ps - self._zero_ps + round(self._random.normal(0, _JITTER_PS))
            if self.stopped_ps is not None and time_ps > self.stopped_ps:
                count_ps = self.stopped_ps - self._zero_ps
            if self._to_skip[channel]:
                self._to_skip[channel] -= 1
            elif self._held is None:
                self._held = channel, count_ps
            else:
                for name, each_ps in sorted([self._held, (channel, count_ps)]):
                    text += b"%d.%011d ch%s\r\n" % (*divmod(each_ps // 10, 10**11), name.encode())
                self._held = None
        if text:
            self._say(text)

    def _say(self, text: bytes) -> None:
        if not self._in_menu:
            self.send(text)
