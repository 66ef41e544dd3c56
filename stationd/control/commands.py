"""What each of the operator's commands does, and SIGHUP."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec
import structlog

from stationd.control.agenda import Agenda
from stationd.control.conductor import Conductor
from stationd.control.config import Config
from stationd.control.control_loop import ControlLoop
from stationd.control.ctl_server import Request
from stationd.control.mounting import build_mount
from stationd.control.services import Services
from stationd.control.targets import Targets
from stationd.errors import StationError
from stationd.pointing.search import Offset

log = structlog.get_logger()

# The rest is built into open ports, sockets and running passes.
RELOADED = "targets", "schedule", "safety", "search", "calibration", "ilrs", "retention", "upload"
_MOST_ARCSEC, _MOST_MS = 36_000, 10_000


class Commands:
    def __init__(
        self,
        services: Services,
        control: ControlLoop,
        targets: Targets,
        agenda: Agenda,
        conductor: Conductor,
    ) -> None:
        self._services, self._control, self._targets = services, control, targets
        self._agenda, self._conductor, self._orders = agenda, conductor, control.vigil.orders
        self.reread: Callable[[], Config] | None = None
        self._hung_up = asyncio.Event()

    async def obey(self, request: Request) -> dict[str, Any]:
        """Raises StationError with the reason for a refusal."""
        try:
            if request.command == "status":
                return self._status()
            return {"message": await self._do(request)}
        finally:
            self._conductor.wake()

    def hang_up(self) -> None:
        self._hung_up.set()

    async def keep_reloading(self) -> None:
        while await self._hung_up.wait():
            self._hung_up.clear()
            with suppress(StationError):  # it is an alarm already
                await self.obey(Request("reload"))

    async def _do(self, request: Request) -> str:
        orders, vigil, command = self._orders, self._control.vigil, request.command
        if command == "stop":
            orders.stopped = True
            self._control.tick_now()
            await orders.stop()
            return "stopped: the laser is off and the mount halted, until `stationd ctl resume`"
        if command == "resume":
            await orders.resume()
            vigil.clock.accept()
            return f"still held: {vigil.held}" if vigil.held else "following the schedule"
        if command == "reload":
            return await self._reload()
        if orders.stopped:
            raise StationError("the station is stopped; resume it first")
        if command == "park":
            orders.parked, orders.wanted = True, None
            return "parking, until `stationd ctl resume` or `track`"
        if command == "offset":
            return self._offset(request)
        if command == "track":
            orders.wanted, orders.parked = self._targets.named(request.target or "").name, False
            return f"{orders.wanted} comes first" + (f", after {vigil.held}" if vigil.held else "")
        if not self._services.config.calibration:
            raise StationError("the config has no [calibration]")
        if vigil.held:
            raise StationError(f"the station is held: {vigil.held}")
        orders.calibrate = True
        return "calibrating as soon as the laser is free"

    def _status(self) -> dict[str, Any]:
        now = self._services.clock.now()
        status: dict[str, Any] = msgspec.to_builtins(self._control.status(now))
        coming = [each for each in self._agenda.schedule.visits if now < each.start][:3]
        return {key: value for key, value in status.items() if key not in ("run", "seq")} | {
            "station": self._services.config.station.name,
            "next": [f"{each.task.name} at {each.start}" for each in coming],
        }

    def _offset(self, request: Request) -> str:
        az, el, late_ms = (
            each or 0 for each in (request.az_arcsec, request.el_arcsec, request.time_ms)
        )
        if not (max(abs(az), abs(el)) <= _MOST_ARCSEC and abs(late_ms) <= _MOST_MS):
            raise StationError("the offset is too large")
        if (run := self._control.run) is None:
            raise StationError("there is no pass to offset")
        offset = Offset(late_ms / 1000, az_deg=az / 3600, el_deg=el / 3600)
        run.aiming.set_operator_offset(offset, self._services.clock.now())
        return f"{run.name}: {az:+g} and {el:+g} arcseconds, {late_ms:+g} ms, for this pass"

    async def _reload(self) -> str:
        config, alarms = self._services.config, self._services.alarms
        try:
            if self.reread is None:
                raise StationError("this simulation has no config to read again")
            new = await self._services.executor.wait_on(self.reread)
            merged = self._merged(new)
            await self._targets.want(merged.targets)
        except StationError as error:
            alarms.set("config", f"{error}; the old config stays in force")
            raise StationError(alarms.active["config"]) from None
        for name in RELOADED:
            setattr(config, name, getattr(merged, name))
        stale = [
            name for name in config.__struct_fields__ if getattr(config, name) != getattr(new, name)
        ]
        trouble = f"a restart is needed for [{'], ['.join(stale)}]" if stale else None
        alarms.set("config", trouble)
        log.info("config reloaded")
        return f"reloaded, but {trouble}" if trouble else "reloaded"

    def _merged(self, new: Config) -> Config:
        """The new sections have to agree with the devices that are running."""
        sections = {name: getattr(new, name) for name in RELOADED}
        try:
            merged = Config(**msgspec.structs.asdict(self._services.config) | sections)
        except ValueError as error:
            raise StationError(f"{error}, which takes a restart") from None
        build_mount(merged, self._services.rig)
        return merged
