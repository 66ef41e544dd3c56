"""A timer whose count begins again, or which dies while the host clock steps."""

import asyncio
import struct

from stationd.devices import Input, Status
from stationd_sim.timers.stream import SHOTS, frame
from tests.drivers.bench import on_bench
from tests.support import run_virtual


async def batches_from(bench, data):
    """What the driver makes of these bytes, when they come in one read."""
    bench.sim.powered = False
    bench.driver.take()
    bench.cable.data_received(data)
    await asyncio.sleep(0.01)
    return [(each.era, (each.base_ps + each.offsets_ps).tolist()) for each in bench.driver.take()]


def test_a_stream_timer_that_restarts_may_number_its_events_from_zero():
    async def main():
        async with on_bench("timer", "stream") as bench:
            assert await bench.run(3) > 10
            restart = frame(1, 0, b"restarted") + frame(SHOTS, 0, struct.pack("<2Q", 5, 12))
            ((_, counts_ps),) = await batches_from(bench, restart)
            assert counts_ps[1] - counts_ps[0] == 7
            assert bench.driver.lost == 0

    run_virtual(main)


def test_a_ticc_that_restarts_within_one_read_does_not_mix_its_two_counts():
    def lines(*seconds):
        return b"".join(b"%d.00000000000 chA\r\n" % each for each in seconds)

    async def main():
        async with on_bench("shot_timer", "ticc") as bench:
            bench.sim.powered = False
            await asyncio.sleep(0.1)
            ((old_era, _),) = await batches_from(bench, b"\r\n" + lines(900))
            batches = await batches_from(bench, lines(901, 1, 2, 3, 4))
            assert batches == [(old_era, [901 * 10**12]), (old_era + 1, [4 * 10**12])]

    run_virtual(main)


def test_a_dead_npet_is_noticed_though_the_host_clock_steps_back():
    async def main():
        async with on_bench("shot_timer", "npet") as bench:
            bench.driver.select(Input.PPS)
            await asyncio.sleep(3)
            assert bench.driver.health.status is Status.OK
            bench.sim.powered, host_now = False, bench.driver.link.now
            bench.driver.link.now = lambda: host_now().plus(-3600)
            await asyncio.sleep(10)
            assert bench.driver.health.status is Status.UNREACHABLE

    run_virtual(main)
