"""Keeps an encoder sweep under the same stop, lock and shutter rule as the daemon."""

import asyncio
from contextlib import suppress
from pathlib import Path
from typing import Any

import structlog

from stationd.config.station import Config
from stationd.control.health.instruments import Instruments
from stationd.control.health.saved_holds import save_stop
from stationd.control.mount.encoder_sweep import Sweep, sweep_axes
from stationd.control.operator.lock import require_not_halted
from stationd.control.operator.socket import serving_ctl, socket_path
from stationd.devices import Permit, Status
from stationd.errors import StationError
from stationd.runtime.clock import Clock

log = structlog.get_logger()

_POLL_S = 0.1
_FIRST_REPORT_S = 3.0


async def guarded_sweep(
    config: Config, instruments: Instruments, clock: Clock, bits: int | None, data_dir: Path
) -> list[Sweep]:
    """`stationd ctl stop` ends it, and so does a shutter that is found open."""

    async def obey(request: dict[str, Any]) -> dict[str, Any]:
        name = config.station.name
        if request.get("command") != "stop":
            raise StationError(f"{name} is sweeping its encoders, and takes only `stop`")
        stopped.set()
        save_stop(data_dir, True)
        return {"message": f"stopped the sweep of {name}: the mount is told to halt"}

    def require_safe() -> None:
        if stopped.is_set():
            raise StationError("the sweep was ended by the emergency stop")
        require_not_halted(data_dir)
        if instruments.permit and (shutter := instruments.permit.shutter_open) and shutter.value:
            raise StationError("the shutter is open, so the mount may not move; close it first")

    stopped, tasks = asyncio.Event(), list[asyncio.Task[Any]]()
    try:
        async with serving_ctl(socket_path(config, False), obey, False):
            if instruments.permit:
                tasks.append(asyncio.create_task(instruments.permit.run()))
                await _hear_from(instruments.permit)
            require_safe()
            tasks.insert(
                0, sweeping := asyncio.create_task(sweep_axes(config, instruments, clock, bits))
            )
            while not sweeping.done():
                require_safe()
                await asyncio.wait([sweeping], timeout=_POLL_S)
            return sweeping.result()
    finally:
        for task in tasks:
            task.cancel()
            with suppress(asyncio.CancelledError, StationError):
                await task


async def _hear_from(permit: Permit) -> None:
    for _ in range(round(_FIRST_REPORT_S / _POLL_S)):
        if permit.health.status is not Status.STARTING:
            break
        await asyncio.sleep(_POLL_S)
    if permit.shutter_open is None:
        log.warning("the shutter's state is unknown; be sure that the laser is off")
