"""The SRS DG645 as a range gate: the start diode on its trigger, and the gate from output AB.

It holds one delay at a time, and a change aborts a cycle that is running. So the driver watches
for each cycle's end, and then sets the gate for the next shot.
"""

import asyncio

from stationd.devices import DeviceSetup, GateWindow, Instant
from stationd.earth.instant import format_ps
from stationd.earth.units import PS_PER_S
from stationd.errors import StationError
from stationd_drivers.link import LinkedDevice, whole_line

_NAME = whole_line(rb"Stanford Research Systems,(DG645,[ -~]{1,40})")
_INTEGER = whole_line(rb"\d{1,3}")
_ANSWER_S, _POLL_S, _REST_S = 0.4, 0.005, 0.25
_FASTEST_HZ = 20.0
_INSERTION_PS = 85_000  # from the trigger to T0
_CYCLE_DONE, _UNLOCKED = 0x04, 0x40
_TURNAROUND_S = 0.02
_WINDOW_LASTS_S = 2.0
_SHUT = b"TSRC 5;"  # only a command would trigger it


def span_ps(window: GateWindow, earliest: Instant, latest: Instant) -> tuple[int, int]:
    """When to open after the trigger, and for how long, for a shot between these times."""
    times_s = (each.since(window.time) for each in (earliest, latest))
    middles_ps = [
        window.delay_ps + t * (window.rate_ps_s + t * window.curve_ps_s2 / 2) - _INSERTION_PS
        for t in times_s
    ]
    opens_ps = max(min(middles_ps) - window.width_ps / 2, 0)
    return round(opens_ps), max(round(max(middles_ps) + window.width_ps / 2 - opens_ps), 0)


def encode_gate(opens_ps: int, width_ps: int) -> bytes:
    """A is timed from T0, and B from A."""
    return f"DLAY 2,0,{format_ps(opens_ps)};DLAY 3,2,{format_ps(width_ps)};".encode()


class Dg645(LinkedDevice):
    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 115_200, rtscts=True)
        setup.refuse_options()
        if setup.fire_hz > _FASTEST_HZ:
            raise StationError(
                f"ranging.fire_hz is {setup.fire_hz:g}, but {setup.name} can follow only "
                f"{_FASTEST_HZ:g} shots a second"
            )
        self._period_s = 1 / setup.fire_hz
        self._window: GateWindow | None = None

    def open(self, window: GateWindow) -> None:
        self._window = window

    def close(self) -> None:
        self._window = None

    async def session(self) -> None:
        link = self.link
        name = (await link.insist(b"\n*IDN?\n", _NAME, _ANSWER_S))[1].decode()
        self._window = None
        try:
            while True:
                if window := self._fresh_window():
                    trouble = await self._gate(window, name)
                else:
                    trouble = await self._order(_SHUT)
                link.trouble(trouble) if trouble else link.answered(name)
                await asyncio.sleep(_REST_S)
        finally:
            link.write(_SHUT + b"\n")

    def _fresh_window(self) -> GateWindow | None:
        window = self._window
        return (
            window if window and abs(self.link.now().since(window.time)) < _WINDOW_LASTS_S else None
        )

    async def _gate(self, window: GateWindow | None, name: str) -> str | None:
        """Follows the shots for as long as there is a window. Gives what stopped it otherwise."""
        link, period_s = self.link, self._period_s
        earliest, start = link.now(), b"TSRC 1;"
        latest = earliest.plus(2 * period_s)  # while no shot has been seen
        while window:
            opens_ps, width_ps = span_ps(window, earliest, latest)
            cycle_s = (opens_ps + width_ps) / PS_PER_S
            if cycle_s > period_s - _TURNAROUND_S:
                await self._order(_SHUT)
                return "the next shot would leave before this one is back; lower ranging.fire_hz"
            if trouble := await self._order(encode_gate(opens_ps, width_ps) + start):
                return trouble
            link.answered(name)
            start, running = b"", link.now()
            await asyncio.sleep(earliest.since(running) + cycle_s - _POLL_S)
            while True:
                asked, status = link.now(), await self._number(b"INSR?")
                if status & _UNLOCKED:
                    return "it is not locked to its timebase"
                if status & _CYCLE_DONE:
                    earliest = max(running.plus(period_s - cycle_s), link.now())
                    latest = link.now().plus(period_s - cycle_s)
                    break
                if not 0 <= latest.plus(cycle_s + period_s / 3).since(asked) < 4 * period_s:
                    earliest, latest = link.now(), link.now().plus(2 * period_s)
                    break
                running = asked
                await asyncio.sleep(_POLL_S)
            window = self._fresh_window()
        return None

    async def _order(self, commands: bytes) -> str | None:
        for _ in range(2):  # the first error may be the line's
            if not (error := await self._number(b"*CLS;" + commands + b"LERR?")):
                return None
        return f"it refuses a command, with error {error}"

    async def _number(self, query: bytes) -> int:
        timeout_s = _ANSWER_S + self.link.wire_s(len(query))
        return int((await self.link.insist(query + b"\n", _INTEGER, timeout_s))[0])
