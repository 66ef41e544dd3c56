"""Any radio that Hamlib supports, through rigctld."""

import asyncio
from contextlib import suppress
from typing import Annotated

import msgspec

from stationd.devices import DeviceSetup, Reading
from stationd_drivers.wire.hamlib import call
from stationd_drivers.wire.link import LinkedDevice, Refusal, whole_line

_REST_S = 2.0


class RadioOptions(msgspec.Struct, forbid_unknown_fields=True):
    """The `options` table of a rigctld receiver."""

    offset_hz: Annotated[float, msgspec.Meta(ge=-1e11, le=1e11)] = 0.0
    step_hz: Annotated[int, msgspec.Meta(ge=1, le=100_000)] = 10


class Rigctld(LinkedDevice):
    """A radio behind Hamlib's rigctld.

    Frequencies are those at the antenna; the radio's own are `offset_hz` higher.
    """

    _LARGEST_ROUNDING_HZ = 12_500

    def __init__(self, setup: DeviceSetup) -> None:
        super().__init__(setup, 115_200)
        self._options = setup.read_options(RadioOptions)
        self._wanted_hz: int | None = None
        self._changed = asyncio.Event()
        self.tuned_hz: Reading[float] | None = None

    def tune(self, frequency_hz: float) -> None:
        step_hz = self._options.step_hz
        wanted_hz = round((frequency_hz + self._options.offset_hz) / step_hz) * step_hz
        if wanted_hz != self._wanted_hz:
            self._wanted_hz = wanted_hz
            self._changed.set()

    async def session(self) -> None:
        link, misses = self.link, 0
        try:
            mode = await link.insist(b"\\chk_vfo\n", whole_line(rb"(?:CHKVFO )?([01])"), 1.0)
            vfo = [b"currVFO"] if mode[1] == b"1" else []
            self._wanted_hz = None
            self._changed.clear()
            while misses < 2:
                try:
                    misses = 0 if await self._exchange(vfo) else misses + 1
                except Refusal as refusal:
                    self.tuned_hz = self._wanted_hz = None
                    link.trouble(str(refusal))
                with suppress(TimeoutError):
                    async with asyncio.timeout(0 if misses else _REST_S):
                        await self._changed.wait()
            raise link.silence()
        finally:
            self.tuned_hz = None

    async def _exchange(self, vfo: list[bytes]) -> bool:
        """Sends any new frequency, and reads it back. Between passes the operator may tune."""
        link, sent_hz = self.link, self._wanted_hz if self._changed.is_set() else None
        self._changed.clear()
        if sent_hz is not None and await call(link, b"set_freq", *vfo, b"%d" % sent_hz) is None:
            self._changed.set()
            return False
        read_hz = (await call(link, b"get_freq", *vfo) or {}).get(b"Frequency", -1)
        if read_hz <= 0:
            return False
        if sent_hz and abs(read_hz - sent_hz) > self._LARGEST_ROUNDING_HZ:
            raise Refusal("the radio does not take the frequency; is it locked, or out of band?")
        self.tuned_hz = Reading(read_hz - self._options.offset_hz, link.now())
        link.answered("Hamlib rigctld")
        return True
