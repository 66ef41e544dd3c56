"""What each of the operator's commands does, and SIGHUP."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec
import structlog

from stationd.config.station import Config
from stationd.control.daemon.services import Services
from stationd.control.daemon.tick import ControlLoop
from stationd.control.mount.setup import build_mount
from stationd.control.operator.socket import Request
from stationd.control.schedule.current import CurrentSchedule
from stationd.control.schedule.target_list import TargetList
from stationd.control.visit.sequence import Conductor
from stationd.errors import StationError
from stationd.pointing.search import Offset

log = structlog.get_logger()

# The rest is built into open ports, sockets and running passes.
RELOADED = "targets", "schedule", "safety", "search", "calibration", "ilrs", "retention", "upload"
_SHUTTER_POLLS, _SHUTTER_POLL_S = 20, 0.05
_MOST_ARCSEC, _MOST_MS = 36_000, 10_000


class Commands:
    def __init__(
        self,
        services: Services,
        control: ControlLoop,
        targets: TargetList,
        agenda: CurrentSchedule,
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
            return {
                "message": await self._do(request),
                "station": self._services.config.station.name,
                "shutter_open": self._control.shutter.is_open,
            }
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
            return await self._stop()
        if command == "resume":
            return await self._resume()
        if command == "reload":
            return await self._reload()
        if orders.stopped:
            raise StationError("the station is stopped; resume it first")
        if cause := vigil.faults.latched:
            raise StationError(f"the mount is halted: {cause}; mend that, and resume first")
        if command == "park":
            return await self._park()
        if command == "offset":
            return self._offset(request)
        if command == "track":
            orders.track(self._targets.named(request.target or "").name)
            await self._services.saved_holds.save()
            return f"{orders.wanted} comes first" + (f", after {vigil.held}" if vigil.held else "")
        if not self._services.config.calibration:
            raise StationError("the config has no [calibration]")
        if vigil.held:
            raise StationError(f"the station is held: {vigil.held}")
        orders.calibrate = True
        return "calibrating as soon as the laser is free"

    async def _stop(self) -> str:
        self._orders.stop()
        self._control.tick_now()
        await self._orders.save_stop()
        is_heard = self._control.steering.position is not None
        mount = "the mount is told to halt" if is_heard else "THE MOUNT DOES NOT ANSWER"
        parts = [*await self._sensed_shutter(), mount]
        kind = "the simulation of " if self._services.simulated else ""
        name = f"{kind}{self._services.config.station.name}"
        return f"stopped {name} until `stationd ctl resume`: {'; '.join(parts)}"

    async def _park(self) -> str:
        self._orders.park()
        self._control.tick_now()
        await self._services.saved_holds.save()
        shutter = await self._sensed_shutter()
        if self._control.shutter.may_be_open or self._control.halted:
            why = self._control.halted or "; ".join(shutter)
            return f"the mount holds still, and parks when it safely can: {why}"
        return "parking, until `stationd ctl resume` or `track`"

    async def _sensed_shutter(self) -> list[str]:
        """Waits for a reading that is later than the permit's end, and for the shutter to close."""
        permit, since = self._services.instruments.permit, self._services.clock.now()
        if permit is None:
            return []
        for _ in range(_SHUTTER_POLLS):
            if (reading := permit.shutter_open) and reading.time > since and not reading.value:
                break
            await asyncio.sleep(_SHUTTER_POLL_S)
        self._control.tick_now()
        if self._control.shutter.is_open is None:
            return ["THE SHUTTER'S STATE IS UNKNOWN, so use the hardware stop"]
        if self._control.shutter.is_open:
            return ["THE SHUTTER IS STILL OPEN, so use the hardware stop"]
        return ["the shutter is closed"]

    async def _resume(self) -> str:
        control, vigil = self._control, self._control.vigil
        await self._orders.resume()
        if not self._orders.stopped:
            vigil.clock.accept()
            control.steering.clear_faults()
            control.tick_now()  # which looks for each fault's cause again
            vigil.faults.unlatch()
            await self._services.saved_holds.save()
        held = vigil.held or control.halted
        return f"still held: {held}" if held else "following the schedule"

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
        self._control.interlock.also_mask(new)
        self._control.tick_now()
        log.info("config reloaded")
        return f"reloaded, but {trouble}" if trouble else "reloaded"

    def _merged(self, new: Config) -> Config:
        """The new sections have to agree with the devices that are running."""
        sections = {name: getattr(new, name) for name in RELOADED}
        try:
            merged = Config(**msgspec.structs.asdict(self._services.config) | sections)
        except ValueError as error:
            raise StationError(f"{error}, which takes a restart") from None
        build_mount(merged, self._services.instruments)
        return merged
