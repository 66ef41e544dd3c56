"""What the station's own commands inherit from the service."""

import asyncio

from stationd.devices import DeviceSetup, DomeState
from stationd.runtime.clock import SystemClock
from stationd_drivers.environment.dome import CommandDome


def test_a_domes_command_cannot_report_to_systemd_as_the_daemon(monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", "unused")
    monkeypatch.setenv("POSITION", "closed")
    status = ["sh", "-c", 'echo "$POSITION$NOTIFY_SOCKET"']
    options = {"open": ["true"], "close": ["true"], "status": status}

    async def first_state():
        dome = CommandDome(DeviceSetup("dome", SystemClock(), options=options))
        running = asyncio.create_task(dome.run())
        for _ in iter(lambda: dome.state is None, False):
            await asyncio.sleep(0.01)
        running.cancel()
        return dome.state.value

    assert asyncio.run(first_state()) is DomeState.CLOSED
