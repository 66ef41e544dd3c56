"""Each timer's codec, against the most that its instrument can send, in reads of 20 ms."""

import timeit

import numpy as np

from stationd.earth.instant import parse_ps
from stationd_drivers.timers import sr620, ticc
from stationd_drivers.timers.npet import NpetDecoder
from stationd_drivers.timers.stream import StreamDecoder
from stationd_drivers.wire.link import Lines
from stationd_sim.timers.stream import SHOTS, event_frames
from tests.benchmarks.timing import Row
from tests.drivers.test_codecs import npet_frame

READS_A_SECOND = 50


def npet_events(reads):
    decoder = NpetDecoder(10_000)
    return sum(len(decoder.feed(data)) for data in reads)


def ticc_events(reads):
    lines = Lines()
    return sum(bool(ticc.decode_line(line)) for data in reads for line in lines.feed(data))


def sr620_events(reads):
    return sum(parse_ps(sr620.find_result(data)) > 0 for data in reads)


def stream_events(reads):
    decoder = StreamDecoder()
    return sum(len(decoder.events(frame)[1]) for data in reads for frame in decoder.frames(data))


def cut(data, seconds):
    size = len(data) // (seconds * READS_A_SECOND) + 1
    return [data[at : at + size] for at in range(0, len(data), size)]


def measure():
    frames = [npet_frame(n, n * 120_000, n % 60_000) for n in range(6640 * 2)]
    lines = (b"%d.%011d ch%c\r\n" % (7324 + n // 460, n * 7919, b"AB"[n % 2]) for n in range(4600))
    events = event_frames(SHOTS, 0, np.arange(2_000_000) * 10**6, None)
    for name, top_hz, count, decode, reads in (
        ("NPET at 115200 baud", 830, 8300, npet_events, cut(b"".join(frames[:8300]), 10)),
        ("NPET at 921600 baud", 6640, len(frames), npet_events, cut(b"".join(frames), 2)),
        ("TICC", 460, 4600, ticc_events, cut(b"".join(lines), 10)),
        ("SR620", 30, 3000, sr620_events, [b"1.234567890123E-2;1.234567890123E-2\r\n"] * 3000),
        ("stream timer", 2_000_000, 2_000_000, stream_events, cut(events, 1)),
    ):
        assert decode(reads) == count
        rate_hz = count / min(timeit.repeat(lambda: decode(reads), number=1, repeat=7))  # noqa: B023
        yield Row(
            f"decoding, {name}",
            f"{rate_hz:,.0f} events/s",
            f"the instrument, {top_hz:,}",
            f"{rate_hz / top_hz:,.0f}× as fast",
            "at least 20×",
            rate_hz >= 20 * top_hz,
        )
