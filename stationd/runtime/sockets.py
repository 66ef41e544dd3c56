"""The control socket's place, for the daemon and for `stationd ctl`."""

import hashlib
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

NAME = "ctl.sock"
UNDER_SYSTEMD = Path("/run/stationd") / NAME
_LONGEST_BYTES = 100


@contextmanager
def address_of(path: Path) -> Iterator[str]:
    """A socket's address is short, so one in a deep folder is reached through its descriptor."""
    if len(os.fsencode(path)) <= _LONGEST_BYTES:
        yield str(path)
        return
    folder = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)


@contextmanager
def registered(path: Path) -> Iterator[None]:
    """Leaves a link to the socket where `stationd ctl` looks, whatever its working folder."""
    link = None
    if path != UNDER_SYSTEMD:
        with suppress(OSError, RuntimeError):  # a user with no home can still give --socket
            link = _registry() / hashlib.sha256(os.fsencode(path.absolute())).hexdigest()[:16]
            link.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            link.symlink_to(path.absolute())
    try:
        yield
    finally:
        with suppress(OSError):
            if link:
                link.unlink()


def running_daemons() -> list[list[Path]]:
    """The sockets that a daemon listens on, in groups, the likeliest to be meant first."""
    here, others = Path.cwd(), []
    with suppress(OSError, RuntimeError):
        others = sorted(link.readlink() for link in _registry().iterdir() if link.is_symlink())
    below = [*here.glob(f"*/stationd-data/{NAME}"), *(p for p in others if p.is_relative_to(here))]
    groups = [UNDER_SYSTEMD], [here / "stationd-data" / NAME], below, [here / "stationd-sim" / NAME]
    found: list[list[Path]] = []
    for group in (*groups, others):
        new = [path for path in dict.fromkeys(group) if not any(path in each for each in found)]
        found.append([path for path in new if _is_live(path)])
    return [group for group in found if group]


def _registry() -> Path:
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
    return Path(state, "stationd", "running")


def _is_live(path: Path) -> bool:
    try:
        connected(path, 1).close()
    except PermissionError:  # the caller is told how to get the right to it
        return path == UNDER_SYSTEMD or os.path.lexists(path)
    except (TimeoutError, BlockingIOError):
        return True
    except OSError:
        return False
    return True


def connected(path: Path, patience_s: float) -> socket.socket:
    client = socket.socket(socket.AF_UNIX)
    try:
        client.settimeout(patience_s)
        with address_of(path) as address:
            client.connect(address)
    except OSError:
        client.close()
        raise
    return client
