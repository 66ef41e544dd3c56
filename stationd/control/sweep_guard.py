"""Keeps an encoder sweep under the same stop, lock and shutter rule as the daemon."""

import asyncio
from contextlib import suppress
from pathlib import Path
from typing import Any

import structlog

from stationd.control.config import Config
from stationd.control.ctl_server import Request, serving_ctl, socket_path
from stationd.control.mount_lock import require_not_halted
from stationd.control.rig import Rig
from stationd.control.saved_holds import save_stop
from stationd.control.sweeping import Sweep, sweep_axes
from stationd.devices import Permit, Status
from stationd.errors import StationError
from stationd.runtime.clock import Clock

log = structlog.get_logger()

_POLL_S = 0.1
_FIRST_REPORT_S = 3.0


async def guarded_sweep(
    config: Config, rig: Rig, clock: Clock, bits: int | None, data_dir: Path
) -> list[Sweep]:
    """`stationd ctl stop` ends it, and so does a shutter that is found open."""

    async def obey(request: Request) -> dict[str, Any]:
        name = config.station.name
        if request.command != "stop":
            raise StationError(f"{name} is sweeping its encoders, and takes only `stop`")
        stopped.set()
        save_stop(data_dir, True)
        return {"message": f"stopped the sweep of {name}: the mount is told to halt"}

    def require_safe() -> None:
        if stopped.is_set():
            raise StationError("the sweep was ended by the emergency stop")
        require_not_halted(data_dir)
        if rig.permit and (shutter := rig.permit.shutter_open) and shutter.value:
            raise StationError("the shutter is open, so the mount may not move; close it first")

    stopped, tasks = asyncio.Event(), list[asyncio.Task[Any]]()
    try:
        async with serving_ctl(socket_path(config, False), obey, False):
            if rig.permit:
                tasks.append(asyncio.create_task(rig.permit.run()))
                await _hear_from(rig.permit)
            require_safe()
            tasks.insert(0, sweeping := asyncio.create_task(sweep_axes(config, rig, clock, bits)))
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
