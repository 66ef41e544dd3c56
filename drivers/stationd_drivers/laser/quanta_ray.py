"""A Spectra-Physics Quanta-Ray. It fires at its lamps' own rate; the driver holds its Q-switch.

Its watchdog is always set, so it turns itself off when the daemon or the line is gone.
"""

import asyncio
import math
from contextlib import suppress
from typing import Annotated

import msgspec

from stationd.devices import DeviceSetup, FirePlan
from stationd_drivers.wire.link import LinkedDevice, whole_line

_STATUS = whole_line(rb"\d{1,10}")
_ANSWER_S, _POLL_S = 0.5, 0.5
_WARM_UP_S, _FIRES_WITHIN_S, _DARK_WITHIN_S, _FAILURE_HOLDS_S = 60.0, 5.0, 10.0, 10.0
_HOLD = b"QSW SING\r"
_EMITTING, _READY = 1, 1 | 1 << 8 | 1 << 9 | 1 << 11
_IN_CONTROL, _PANEL, _FIRED = 1 << 23, 1 << 22, 1 << 12
_FAULTS = {
    13: "its 15 V supply has failed",
    14: "its cover is open",
    15: "an interlock is open: a cover, the plug, the water or the head's temperature",
    17: "its mains supply has failed",
    18: "its enable circuit has failed",
    20: "its water is low",
    21: "the laser has an interlock fault",
}


class Options(msgspec.Struct, forbid_unknown_fields=True):
    """The `options` table of a Quanta-Ray."""

    watchdog_s: Annotated[int, msgspec.Meta(ge=3, le=110)] = 5
    lamps_off_s: Annotated[float, msgspec.Meta(ge=0, le=86_400)] = 300.0
    oscillator_percent: Annotated[int, msgspec.Meta(ge=0, le=100)] | None = None


def fault_in(status: int) -> str | None:
    if status & _PANEL and not status & _IN_CONTROL:
        return "the laser's remote panel is in control; switch that to computer"
    return "; ".join(text for bit, text in _FAULTS.items() if status >> bit & 1) or None


class QuantaRay(LinkedDevice):
    """A Quanta-Ray laser, fired and inhibited through its Q-switch."""

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 9600, stopbits=2)
        self._options = setup.read_options(Options)
        self._firing = False
        self._changed = asyncio.Event()
        self._lamps_on_s: float | None = None  # when this driver turned the lamps on
        self._lamps_off_s: float | None = None  # when it turned them off, until they are seen to be
        self._unfired_s: float | None = None  # since when it has been told to fire, and has not
        self._failure, self._failed_s = "", -math.inf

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
                self._update_health(status, loop.time())
                with suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_S):
                        await self._changed.wait()
        finally:
            link.write(_HOLD if self._lamps_on_s is None else _HOLD + b"OFF\r")
            self._firing, self._lamps_on_s, self._unfired_s = False, None, None

    def _orders(self, status: int, now_s: float, wanted_s: float) -> bytes:
        options = self._options
        guard = b"WATC %d\r" % options.watchdog_s
        if self._firing and not fault_in(status):
            if self._lamps_on_s is None:
                self._lamps_on_s, self._lamps_off_s = now_s, None
                percent = options.oscillator_percent
                power = b"" if percent is None else b"OPFN %d\r" % percent
                return guard + _HOLD + b"ON\r" + _HOLD + b"QSW NORM\r" + power
            if status & _READY == _READY:
                self._lamps_on_s = now_s
                return guard + b"QSW REP\r"
        elif self._lamps_on_s is not None and (
            fault_in(status) or now_s - wanted_s > options.lamps_off_s
        ):
            self._lamps_on_s, self._lamps_off_s = None, now_s
        return guard + _HOLD + (b"" if self._lamps_off_s is None else b"OFF\r")

    def _update_health(self, status: int, now_s: float) -> None:
        ready = status & _READY == _READY
        if not status & _EMITTING:
            self._lamps_off_s = None
        if not (self._firing and ready) or status & _FIRED:
            self._unfired_s = None
        elif self._unfired_s is None:
            self._unfired_s = now_s
        if self._lamps_on_s is not None and now_s - self._lamps_on_s > _WARM_UP_S and not ready:
            self._lamps_on_s, self._lamps_off_s = None, now_s  # so that it is turned on afresh
            self.link.write(b"OFF\r")
            self._fail(
                "the laser does not come up to voltage; check its key and its error log", now_s
            )
        elif self._unfired_s is not None and now_s - self._unfired_s > _FIRES_WITHIN_S:
            self._fail(
                "the laser does not fire; are its lamps inhibited, or set to a trigger?", now_s
            )
        elif self._lamps_off_s is not None and now_s - self._lamps_off_s > _DARK_WITHIN_S:
            self._fail("the laser's lamps do not turn off; turn the laser off by its key", now_s)
        if fault := fault_in(status):
            self.link.trouble(fault)
        elif now_s - self._failed_s < _FAILURE_HOLDS_S:
            self.link.trouble(self._failure)
        else:
            self.link.answered("Quanta-Ray, " + ("lamps on" if status & _EMITTING else "lamps off"))

    def _fail(self, failure: str, now_s: float) -> None:
        """A fault stops the firing, which hides its cause, so the fault is held for a while."""
        self._failure, self._failed_s = failure, now_s
