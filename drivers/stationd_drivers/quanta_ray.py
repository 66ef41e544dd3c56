"""A Spectra-Physics Quanta-Ray. It fires at its lamps' own rate; the driver holds its Q-switch.

Its watchdog is always set, so it turns itself off when the daemon or the line is gone.
"""

import asyncio
import math
from contextlib import suppress
from typing import Annotated

import msgspec

from stationd.devices import DeviceSetup, FirePlan
from stationd_drivers.link import LinkedDevice, whole_line

_STATUS = whole_line(rb"\d{1,10}")
_ANSWER_S, _POLL_S = 0.5, 0.5
_WARM_UP_S = 60.0
_HOLD = b"QSW SING\r"
_EMITTING, _READY = 1, 1 | 1 << 8 | 1 << 9 | 1 << 11
_IN_CONTROL, _PANEL = 1 << 23, 1 << 22
_FAULTS = {
    13: "its 15 V supply has failed",
    14: "its cover is open",
    15: "an interlock is open: a cover, the plug, the water or the head's temperature",
    17: "its mains supply has failed",
    18: "its enable circuit has failed",
    20: "its water is low",
    21: "it has an interlock fault",
}


class Options(msgspec.Struct, forbid_unknown_fields=True):
    watchdog_s: Annotated[int, msgspec.Meta(ge=3, le=110)] = 5
    lamps_off_s: Annotated[float, msgspec.Meta(ge=0, le=86_400)] = 300.0
    oscillator_percent: Annotated[int, msgspec.Meta(ge=0, le=100)] | None = None


def fault_in(status: int) -> str | None:
    if status & _PANEL and not status & _IN_CONTROL:
        return "its remote panel is in control; switch that to computer"
    return "; ".join(text for bit, text in _FAULTS.items() if status >> bit & 1) or None


class QuantaRay(LinkedDevice):
    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 9600, stopbits=2)
        self._options = setup.read_options(Options)
        self._firing = False
        self._changed = asyncio.Event()
        self._lit_s: float | None = None  # when this driver turned the lamps on

    def fire(self, plan: FirePlan) -> None:
        if not self._firing:
            self._firing = True
            self._changed.set()

    def stop(self) -> None:
        if self._firing:
            self._firing = False
            self.link.write(_HOLD)

    async def session(self) -> None:
        link, loop = self.link, asyncio.get_running_loop()
        self._firing, wanted_s, status = False, -math.inf, 0
        try:
            while True:
                self._changed.clear()
                wanted_s = loop.time() if self._firing else wanted_s
                # The state is said again at each poll, so a command that is lost does not matter.
                orders = self._orders(status, loop.time(), wanted_s)
                for attempt in range(3):
                    found = await link.ask(orders + b"*STB?\r", _STATUS, _ANSWER_S)
                    if found and int(found[0]) < 2**32:
                        break
                    if attempt == 2:
                        raise link.silence()
                    orders = _HOLD
                status = int(found[0]) if found else 0
                self._judge(status, loop.time())
                with suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_S):
                        await self._changed.wait()
        finally:
            link.write(_HOLD + b"OFF\r" * (self._lit_s is not None))
            self._firing, self._lit_s = False, None

    def _orders(self, status: int, now_s: float, wanted_s: float) -> bytes:
        options = self._options
        guard = b"WATC %d\r" % options.watchdog_s
        if self._firing and not fault_in(status):
            if self._lit_s is None:
                self._lit_s = now_s
                percent = options.oscillator_percent
                power = b"" if percent is None else b"OPFN %d\r" % percent
                return guard + _HOLD + b"ON\r" + _HOLD + b"QSW NORM\r" + power
            if status & _READY == _READY:
                self._lit_s = now_s
                return guard + b"QSW REP\r"
        elif self._lit_s is not None and (
            fault_in(status) or now_s - wanted_s > options.lamps_off_s
        ):
            self._lit_s = None
            return guard + _HOLD + b"OFF\r"
        return guard + _HOLD

    def _judge(self, status: int, now_s: float) -> None:
        slow = self._lit_s is not None and now_s - self._lit_s > _WARM_UP_S
        if fault := fault_in(status):
            self.link.trouble(fault)
        elif slow and status & _READY != _READY:
            self._lit_s = None  # so that it is turned on afresh
            self.link.write(b"OFF\r")
            self.link.trouble("it does not come up to voltage; check its key and its error log")
        else:
            self.link.answered("Quanta-Ray, " + ("lamps on" if status & _EMITTING else "lamps off"))
