"""The daemon's use of its worker processes."""

import asyncio
from collections.abc import Callable

from stationd.control.health.alarms import Alarms
from stationd.control.health.crashes import Crashes
from stationd.runtime.executor import Executor
from stationd.runtime.host import Host

_CHECK_EVERY_S, _ALARM_LASTS_S = 5.0, 30.0


def off_the_tick(executor: Executor, crashes: Crashes) -> Callable[..., asyncio.Task[object]]:
    """Gives a function that starts a job in a worker. A job that fails gives None."""
    running: set[asyncio.Task[object]] = set()

    async def compute(job: Callable[..., object], *arguments: object) -> object:
        with crashes.catching("slew planner"):
            return await executor.compute(job, *arguments)
        return None

    def start(job: Callable[..., object], *arguments: object) -> asyncio.Task[object]:
        running.add(task := asyncio.create_task(compute(job, *arguments)))
        task.add_done_callback(running.discard)
        return task

    return start


async def keep_checking_workers(host: Host, alarms: Alarms) -> None:
    """A trivial job finds a dead worker, and has it replaced, before a pass needs it."""
    executor, known = host.executor, 0
    while host.real_time:
        await executor.compute(int)
        died, known = executor.deaths > known, executor.deaths
        cause = "a worker process died, and was replaced; check the host's memory"
        alarms.set("worker", cause if died else None)
        await asyncio.sleep(_ALARM_LASTS_S if died else _CHECK_EVERY_S)
