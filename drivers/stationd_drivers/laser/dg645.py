"""The SRS DG645 as a range gate: the start diode on its trigger, and the gate from output AB.

It holds one delay at a time, and a change aborts a cycle that is running. So the driver watches
for each cycle's end, and then sets the gate for the next shot.
"""

import asyncio
from collections import deque
from typing import Annotated

import msgspec

from stationd.devices import DeviceSetup, GateWindow, Instant
from stationd.earth.instant import format_ps
from stationd.earth.units import PS_PER_S
from stationd.errors import StationError
from stationd_drivers.wire.link import LinkedDevice, whole_line

_NAME = whole_line(rb"Stanford Research Systems,(DG645,[ -~]{1,40})")
_INTEGER = whole_line(rb"\d{1,3}")
_ANSWER_S, _POLL_S, _REST_S = 0.4, 0.005, 0.25
_FASTEST_HZ, _FASTEST_BAUD = 20.0, 115_200
_INSERTION_PS = 85_000  # from the trigger to T0
_CYCLE_DONE, _ABORTED, _UNLOCKED = 0x04, 0x20, 0x40
# From a cycle's end until the next gate is set: the host's part, and the polls and the order.
_HOST_S, _TURNAROUND_BYTES = 0.0135, 72
_WINDOW_LASTS_S = 2.0
_TIMEBASE_EVERY_S, _SET_UP_EVERY_S = 1.0, 10.0
_CYCLES_JUDGED, _MOST_ABORTED, _ABORTS_HOLD_S = 20, 4, 5.0
_SHUT = b"TSRC 5;"  # only a command would trigger it
# No bursts, hold-off or prescaling. A cycle lasts until the latest of all eight edges.
_PLAIN = b"BURM 0;ADVT 0;PRES 0,1;PRES 1,1;" + b"".join(b"DLAY %d,0,0;" % n for n in range(2, 10))
_TIMEBASE = whole_line(rb"[0-3]")
# By the answer to TIMB?: its name, and four years of its ageing. 3 is the external reference.
_OWN_TIMEBASES = {0: ("crystal", 20.0), 1: ("oven crystal", 0.8), 2: ("rubidium", 0.002)}


class Options(msgspec.Struct, forbid_unknown_fields=True):
    """The `options` table of a DG645."""

    timebase_ppm: Annotated[float, msgspec.Meta(ge=0, le=1000)] | None = None


def span_ps(
    window: GateWindow, earliest: Instant, latest: Instant, timebase_ppm: float = 0.0
) -> tuple[int, int]:
    """When to open after the trigger, and for how long, for a shot between these times."""
    times_s = (each.since(window.time) for each in (earliest, latest))
    middles_ps = [
        window.delay_ps + t * (window.rate_ps_s + t * window.curve_ps_s2 / 2) - _INSERTION_PS
        for t in times_s
    ]
    half_ps = window.width_ps / 2 + abs(window.delay_ps) * timebase_ppm * 1e-6
    opens_ps = max(min(middles_ps) - half_ps, 0)
    return round(opens_ps), max(round(max(middles_ps) + half_ps - opens_ps), 0)


def encode_gate(opens_ps: int, width_ps: int) -> bytes:
    """A is timed from T0, and B from A."""
    return f"DLAY 2,0,{format_ps(opens_ps)};DLAY 3,2,{format_ps(width_ps)};".encode()


class Dg645(LinkedDevice):
    """An SRS DG645 delay generator as the range gate."""

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, _FASTEST_BAUD, rtscts=True)
        self._options = setup.read_options(Options)
        if setup.fire_hz > _FASTEST_HZ:
            raise StationError(
                f"ranging.fire_hz is {setup.fire_hz:g}, but {setup.name} can follow only "
                f"{_FASTEST_HZ:g} shots a second; lower ranging.fire_hz"
            )
        self._period_s = 1 / setup.fire_hz
        self._window: GateWindow | None = None
        self._own_timebase: str | None = None
        self._timebase_ppm = 0.0

    @property
    def blind_spots(self) -> list[str]:
        if self._own_timebase is None:
            return []
        return [
            f"the DG645 runs on its own {self._own_timebase}, so the gate is widened for an error "
            f"of {self._timebase_ppm:g} ppm, and a larger one would lose the returns unnoticed; "
            "give it the station's 10 MHz"
        ]

    def open(self, window: GateWindow) -> None:
        self._window = window

    def close(self) -> None:
        self._window = None

    async def session(self) -> None:
        link = self.link
        name = (await link.insist(b"\n*IDN?\n", _NAME, _ANSWER_S))[1].decode()
        self._window, set_up = None, None
        try:
            while True:
                trouble = None
                if set_up is None or abs(link.now().since(set_up)) > _SET_UP_EVERY_S:
                    # Repeated, since someone may change the settings on the front panel.
                    trouble, set_up = await self._order(_SHUT + _PLAIN), link.now()
                    await self._read_timebase()
                if not trouble and (window := self._fresh_window()):
                    trouble = await self._gate(window, name)
                trouble = trouble or await self._order(_SHUT)
                if trouble:
                    link.trouble(trouble)
                    set_up = None
                else:
                    link.answered(name)
                await asyncio.sleep(_REST_S)
        finally:
            link.write(_SHUT + b"\n")

    def _fresh_window(self) -> GateWindow | None:
        window = self._window
        return (
            window if window and abs(self.link.now().since(window.time)) < _WINDOW_LASTS_S else None
        )

    async def _gate(self, window: GateWindow | None, name: str) -> str | None:
        """Sets the gate for each shot while there is a window. Gives any fault that ends this."""
        link, period_s = self.link, self._period_s
        earliest, start = link.now(), b"TSRC 1;"
        turnaround_s = _HOST_S + link.wire_s(_TURNAROUND_BYTES)
        blind_s = 2 * period_s + link.wire_s(_TURNAROUND_BYTES)  # while no shot has been seen
        latest, timebase_read = earliest.plus(blind_s), earliest.plus(-_TIMEBASE_EVERY_S)
        aborts: deque[bool] = deque(maxlen=_CYCLES_JUDGED)
        while window:
            opens_ps, width_ps = span_ps(window, earliest, latest, self._timebase_ppm)
            cycle_s = (opens_ps + width_ps) / PS_PER_S
            if cycle_s > period_s - turnaround_s:
                await self._order(_SHUT)
                if cycle_s > period_s - _HOST_S - _TURNAROUND_BYTES * 10 / _FASTEST_BAUD:
                    return (
                        "the next shot would leave before this one is back; lower ranging.fire_hz"
                    )
                return (
                    f"at {link.baud} baud the gate cannot be set between shots; "
                    "raise its baud rate, or lower ranging.fire_hz"
                )
            if trouble := await self._order(encode_gate(opens_ps, width_ps) + start):
                return trouble
            link.answered(name)
            start, running = b"", link.now()
            if abs(running.since(timebase_read)) >= _TIMEBASE_EVERY_S:
                timebase_read = running
                await self._read_timebase()
            await asyncio.sleep(earliest.since(link.now()) + cycle_s - _POLL_S)
            aborts.append(False)
            while True:
                asked, status = link.now(), await self._number(b"INSR?")
                if status & _UNLOCKED:
                    return "the DG645 is not locked to its timebase; check the 10 MHz at its rear"
                if status & _ABORTED:
                    aborts[-1] = True
                elif status & _CYCLE_DONE:
                    earliest = max(running.plus(period_s - cycle_s), link.now())
                    latest = link.now().plus(period_s - cycle_s)
                    break
                if not 0 <= latest.plus(cycle_s + period_s / 3).since(asked) < 4 * period_s:
                    earliest, latest = link.now(), link.now().plus(blind_s)
                    break
                running = asked
                await asyncio.sleep(_POLL_S)
            if sum(aborts) > _MOST_ABORTED:
                return await self._give_up()
            window = self._fresh_window()
        return None

    async def _give_up(self) -> str:
        """Shuts the gate, which hides the aborts, so the fault is held long enough to be seen."""
        trouble = (
            "its gates are cut short, since their settings come too late; raise its baud rate, "
            "and check that ranging.fire_hz is the laser's rate"
        )
        self.link.trouble(trouble)
        await self._order(_SHUT)
        await asyncio.sleep(_ABORTS_HOLD_S)
        return trouble

    async def _read_timebase(self) -> None:
        """Without its external reference it goes on, with no error, on its own timebase."""
        timebase = int((await self.link.insist(b"TIMB?\n", _TIMEBASE, _ANSWER_S))[0])
        self._own_timebase, self._timebase_ppm = _OWN_TIMEBASES.get(timebase, (None, 0.0))
        if self._own_timebase and self._options.timebase_ppm is not None:
            self._timebase_ppm = self._options.timebase_ppm

    async def _order(self, commands: bytes) -> str | None:
        for _ in range(2):  # the first error may be the line's
            if not (error := await self._number(b"*CLS;" + commands + b"LERR?")):
                return None
        return f"the DG645 refuses a command, with error {error}; see its manual"

    async def _number(self, query: bytes) -> int:
        timeout_s = _ANSWER_S + self.link.wire_s(len(query))
        return int((await self.link.insist(query + b"\n", _INTEGER, timeout_s))[0])
