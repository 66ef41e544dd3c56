"""For a command other than the daemon that moves the mount: it obeys the same stop and lock."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from stationd.config.station import DEFAULT_DATA_DIR, Config
from stationd.control.health.faults import saved_faults
from stationd.control.health.saved_holds import FOLDER, STOP_FILE, is_stopped, read_holds
from stationd.errors import FileError
from stationd.store.folder import claim

SERVICE_CONFIG_DIR, SERVICE_DATA_DIR = Path("/etc/stationd"), Path("/var/lib/stationd")


def service_data_dir(config: Config) -> Path | None:
    """The service's folder, if this is its config used by hand, which then gets another."""
    by_hand = config.data_dir.resolve() == (SERVICE_CONFIG_DIR / DEFAULT_DATA_DIR).resolve()
    return SERVICE_DATA_DIR if by_hand and os.path.isdir(SERVICE_DATA_DIR) else None  # noqa: PTH112


@contextmanager
def locked(*data_dirs: Path | None) -> Iterator[None]:
    """Refuses if a daemon has any of these folders, or has left the mount halted there."""
    with ExitStack() as stack:
        for folder in filter(None, data_dirs):
            if not stack.enter_context(claim(folder)):
                cause = "a running stationd has the mount; end it first"
                raise FileError.at(folder, None, cause)
            require_not_halted(folder)
        yield


def require_not_halted(data_dir: Path) -> None:
    remedy = "when it is safe, start the daemon and run `stationd ctl resume`"
    if is_stopped(data_dir):
        raise FileError.at(data_dir / STOP_FILE, None, f"the station is stopped; {remedy}")
    for fault, cause in saved_faults(read_holds(data_dir)).items():
        if fault.latches:
            raise FileError.at(data_dir / FOLDER, None, f"the mount is halted: {cause}; {remedy}")
