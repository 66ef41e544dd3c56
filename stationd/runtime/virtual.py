"""An event loop whose time passes only while every task sleeps."""

import asyncio
import selectors
import time

_POLL_EVERY = 256  # skips between looks at the real world, where signals come from


class _SkippingSelector(selectors.DefaultSelector):
    """A selector that advances virtual time instead of waiting."""

    def __init__(self, speed: float | None) -> None:
        super().__init__()
        self.now_s = 0.0
        self._speed, self._skips, self._began_s = speed, 0, time.monotonic()

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            return super().select(None)
        self.now_s += timeout
        self._skips += 1
        if self._speed is not None:
            early_s = self.now_s / self._speed - (time.monotonic() - self._began_s)
            if early_s > 0.002:
                time.sleep(early_s)
                return super().select(0)
        return [] if self._skips % _POLL_EVERY else super().select(0)


class VirtualLoop(asyncio.SelectorEventLoop):
    """Runs at `speed` times real time, or as fast as it can. It must never wait on a socket."""

    def __init__(self, speed: float | None = None) -> None:
        self._skipper = _SkippingSelector(speed)
        super().__init__(self._skipper)
        # After weeks a float's step outgrows the default, and a timer would never fall due.
        self._clock_resolution = 1e-8

    def time(self) -> float:
        return self._skipper.now_s
