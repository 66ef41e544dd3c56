"""The control socket's place, for the daemon and for `stationd ctl`."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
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
