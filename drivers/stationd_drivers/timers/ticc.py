"""The TAPR TICC in timestamp mode: shots, returns or the divided beat on A, and a PPS on B."""

import re

import msgspec
import numpy as np

from stationd.devices import DeviceSetup, Input, Stamps
from stationd.earth.instant import parse_ps
from stationd.earth.units import PS_PER_S
from stationd_drivers.timers.stamps import StampQueue, refuse_both_ends
from stationd_drivers.wire.link import Lines, LinkedDevice, LinkError

_STAMP = re.compile(rb"(\d{1,10}\.(\d{1,12})) ch([!-~])")
_NAME = "TICC timestamps"
_SILENCE_S = 20.0  # it takes 12 s to start
_FEWEST_DECIMALS = 10  # with fewer, the rounding is larger than its jitter
_MOST_BAD_LINES = 3  # so many in a row mean that the count has wrapped or restarted
_LARGEST_JUMP_PS = 30 * PS_PER_S


class Options(msgspec.Struct, forbid_unknown_fields=True):
    """The `options` table of a TICC."""

    signal_channel: str = "A"
    pps_channel: str = "B"


def decode_line(line: bytes) -> tuple[str, int, int] | None:
    """The channel, the count in picoseconds and its decimals. Comments and garbage give None."""
    found = _STAMP.fullmatch(line)
    return (found[3].decode(), parse_ps(found[1].decode()), len(found[2])) if found else None


class TiccCounter(LinkedDevice):
    """A TAPR TICC. The driver never writes: any byte could open the menu and stop the data."""

    max_rate_hz = 100.0

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 115_200)
        refuse_both_ends(setup)
        options = setup.read_options(Options)
        self._inputs = {options.signal_channel: Input.SIGNAL, options.pps_channel: Input.PPS}
        self._queue = StampQueue()
        self._last: dict[Input, tuple[int, int]] = {}
        self._bad_lines = self.lost = 0

    @property
    def blind_spots(self) -> list[str]:
        decimals = min((each for _, each in self._last.values()), default=_FEWEST_DECIMALS)
        if decimals >= _FEWEST_DECIMALS:
            return []
        return [f"the TICC rounds its epochs to {decimals} decimals; set 11 in its menu"]

    def select(self, which: Input) -> None:
        """Both channels are timed all the time."""

    def take(self) -> list[Stamps]:
        return self._queue.take()

    async def session(self) -> None:
        link, lines = self.link, Lines()
        self._restart()
        lines.feed(b"\0")  # the port may have opened in the middle of a line
        heard = link.now()
        while (left_s := _SILENCE_S - abs(link.now().since(heard))) > 1e-3:
            counts: dict[Input, list[int]] = {}
            for line in lines.feed(await link.read(left_s)):
                if b"reference lost" in line.lower():
                    raise LinkError("the TICC has lost its 10 MHz reference; check the cable")
                if b"TAPR TICC" in line:
                    self._restart()
                    counts.clear()
                elif stamp := decode_line(line):
                    which = self._inputs.get(stamp[0])
                    if which and self._last.get(which) == stamp[1:]:
                        heard = link.now()
                        self._queue.note_repeats(which, 1, heard)
                        self._queue.report(link, _NAME)
                    elif which and self._is_plausible(which, *stamp[1:]):
                        counts.setdefault(which, []).append(stamp[1])
                        heard = link.now()
                    elif self._bad_lines == _MOST_BAD_LINES:
                        self._hand_over(counts)  # these epochs belong to the old count
                        self._restart()
            self._hand_over(counts)
        raise LinkError(f"{link.silence()}; a TICC needs 10 MHz, a PPS and timestamp mode")

    def _hand_over(self, counts: dict[Input, list[int]]) -> None:
        for which, values in counts.items():
            offsets = np.array([value - values[0] for value in values], np.int64)
            self._queue.put(which, values[0], offsets, self.link.now())
            self._queue.report(self.link, _NAME)
        counts.clear()

    def _is_plausible(self, which: Input, count_ps: int, decimals: int) -> bool:
        """Lines have no checksum, so a lost or wrong digit shows only against the line before."""
        last_ps, last_decimals = self._last.get(which, (count_ps - 1, decimals))
        other_ps = max(self._last.values(), default=(count_ps, 0))[0]
        near = abs(count_ps - other_ps) < _LARGEST_JUMP_PS
        if count_ps > last_ps and near and decimals == last_decimals:
            self._last[which], self._bad_lines = (count_ps, decimals), 0
            return True
        self._bad_lines, self.lost = self._bad_lines + 1, self.lost + 1
        return False

    def _restart(self) -> None:
        self._queue.era += 1
        self._last, self._bad_lines = {}, 0
