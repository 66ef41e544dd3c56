"""Takes a changed config into a running daemon."""

import structlog

from stationd.config.live import LiveConfig
from stationd.control.health.alarms import Alarms
from stationd.control.health.instruments import Instruments
from stationd.control.mount.setup import build_mount
from stationd.control.safety.interlock import Interlock
from stationd.control.schedule.target_list import TargetList
from stationd.errors import StationError
from stationd.runtime.executor import Executor

log = structlog.get_logger()


class Reloader:
    """The only writer of the config in force."""

    def __init__(
        self,
        config: LiveConfig,
        executor: Executor,
        instruments: Instruments,
        targets: TargetList,
        interlock: Interlock,
        alarms: Alarms,
    ) -> None:
        self._config, self._executor, self._instruments = config, executor, instruments
        self._targets, self._interlock, self._alarms = targets, interlock, alarms

    async def reload(self) -> str:
        """A bad config changes nothing, raises an alarm, and raises StationError."""
        config = self._config
        try:
            if config.reread is None:
                raise StationError("this simulation has no config to read again")
            new = await self._executor.wait_on(config.reread)
            merged = config.with_reloaded_sections(new)
            build_mount(merged, self._instruments)  # which refuses an unreachable ground target
            await self._targets.want(merged.targets)
        except StationError as error:
            self._alarms.set("config", cause := f"{error}; the old config stays in force")
            raise StationError(cause) from None
        config.current = merged
        self._interlock.also_mask(new)
        stale = config.needing_restart(new)
        trouble = f"a restart is needed for [{'], ['.join(stale)}]" if stale else None
        self._alarms.set("config", trouble)
        log.info("config reloaded")
        return f"reloaded, but {trouble}" if trouble else "reloaded"
