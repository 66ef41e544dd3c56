"""Tells systemd that the daemon is ready, alive or stopping. Without systemd it does nothing."""

import os
import socket
from contextlib import suppress

_FOR_THE_DAEMON_ALONE = "NOTIFY_SOCKET", "WATCHDOG_PID", "WATCHDOG_USEC"


def command_environment() -> dict[str, str]:
    """The environment for a station's own command, which must not report to systemd as us."""
    return {key: value for key, value in os.environ.items() if key not in _FOR_THE_DAEMON_ALONE}


def notify(message: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link, suppress(OSError):
        link.setblocking(False)
        link.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)
