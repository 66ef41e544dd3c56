import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stationd_drivers.laser import watchdog
from stationd_drivers.mounts import sitech_codec
from stationd_drivers.timers import ticc
from stationd_drivers.timers.npet import NpetDecoder
from stationd_drivers.timers.stamps import Unwrapper
from stationd_drivers.timers.stream import StreamDecoder
from stationd_sim.timers.stream import event_frames
from tests.support import ROOT, shared

# Worked by hand from the makers' layouts.
EPOCH = bytes.fromhex("01 0b 2a d4 ed 03 4e 21 cd ff 7f 40 78")
STATUS = bytes.fromhex(
    "a9 80 9a 07 00 ec 13 0a 00 7d e5 41 03 7c d8 d2 02 00 00 00 00 00 00 00 00 f7 33 00 00 50 00"
    "80 9a 07 00 ec 13 0a 00 45 f5"
)


def npet_frame(sequence, coarse, fine):
    parts = (coarse >> 24, coarse & 0xFFFFFF, fine + 2**22 - 1)
    body = bytes([1, 11, sequence % 256]) + b"".join(part.to_bytes(3, "little") for part in parts)
    return body + bytes([np.bitwise_xor.reduce(list(body))])


@pytest.mark.parametrize(
    ("tick_ps", "count_ps"), [(10_000, 43200_123456785_000), (20_000, 86400_246913565_000)]
)
def test_npet_epoch_on_both_firmwares(tick_ps, count_ps):
    assert NpetDecoder(tick_ps).feed(EPOCH).tolist() == [count_ps]


@given(
    st.lists(
        st.tuples(st.integers(0, 2**48 - 1), st.integers(-70_000, 140_000), st.binary(max_size=5))
    ),
    st.integers(1, 40),
)
def test_npet_frames_survive_garbage_and_any_split(events, size):
    data = b"".join(
        junk.replace(b"\1", b"") + npet_frame(250 + index, coarse, fine)
        for index, (coarse, fine, junk) in enumerate(events)
    )
    decoder = NpetDecoder(20_000)
    got = [int(ps) for at in range(0, len(data), size) for ps in decoder.feed(data[at : at + size])]
    assert len(got) == len(events)
    assert all(
        abs(ps - c * 20_000 - f / 6.5536) <= 0.5 for ps, (c, f, _) in zip(got, events, strict=True)
    )
    assert decoder.lost == 0


@given(st.integers(0, 12), st.integers(1, 255))
def test_a_damaged_npet_frame_is_dropped_and_counted(at, flip):
    middle = bytearray(npet_frame(0, 200, 0))
    middle[at] ^= flip
    decoder = NpetDecoder(10_000)
    assert decoder.feed(npet_frame(255, 100, 0) + middle + npet_frame(1, 300, 0)).tolist() == [
        10**6,
        3 * 10**6,
    ]
    assert decoder.lost == 1


def test_the_count_runs_on_through_its_wrap():
    wrap_ps = 20_000 << 48
    unwrapper, true_ps = Unwrapper(wrap_ps), [wrap_ps + step * 10**12 for step in range(-3, 3)]
    got = []
    for batch in true_ps[:2], true_ps[2:4], true_ps[4:]:
        base_ps, offsets_ps = unwrapper.unwrap(np.array([each % wrap_ps for each in batch]))
        got += [base_ps + each for each in offsets_ps.tolist()]
    assert got == true_ps


def test_sitech_blocks():
    assert sitech_codec.find_status(STATUS) == (
        (498304, 660460),
        (54650237, 47372412),
        False,
        13303,
        (498304, 660460),
        False,
    )
    block = bytes.fromhex("20 a1 07 00 15 83 00 00 70 2f fc ff 29 06 01 00 00 00 00 2a fb")
    speeds = sitech_codec.speed_value(1000), sitech_codec.speed_value(-2000)
    assert sitech_codec.encode_move(500_000, speeds[0], -250_000, speeds[1]) == b"XXR\r" + block


@given(st.binary(max_size=50), st.integers(0, 40), st.integers(1, 255))
def test_a_sitech_status_is_found_in_garbage_but_not_when_damaged(junk, at, flip):
    assert sitech_codec.find_status(junk + STATUS + junk).clock_ms == 13303
    assert (
        sitech_codec.find_status(STATUS[:at] + bytes([STATUS[at] ^ flip]) + STATUS[at + 1 :])
        is None
    )


@pytest.mark.parametrize(
    ("reply", "number"), [(b"S33557\r\n", 33557), (b"XXU\rz-12\n", -12), (b"S335", None)]
)
def test_sitech_numbers(reply, number):
    assert sitech_codec.find_number(reply) == number


@pytest.mark.parametrize(
    ("line", "stamp"),
    [
        (b"7324.017700023026 chA", ("A", 7324_017700023026, 12)),
        (b"1.5 chB", ("B", 1_500000000000, 1)),
        (b"# timestamp (seconds with 11 decimal places)", None),
        (b"7324.0177\xff0023026 chA", None),
    ],
)
def test_ticc_lines(line, stamp):
    assert ticc.decode_line(line) == stamp


def test_a_real_ticc_capture():
    lines = shared("data/devices/ticc_debug_chA.txt").read_bytes().splitlines()
    steps_ps = np.diff([ticc.decode_line(b" ".join(line.split()[-2:]))[1] for line in lines])
    assert np.abs(steps_ps - np.round(steps_ps, -12)).max() < 500


def test_watchdog_frames():
    assert watchdog.frame(b"P,00FF") == b"$P,00FF*7C\r\n"
    assert watchdog.decode_challenge(b"\xff$W,00FF,1*66") == (b"00FF", True)
    assert watchdog.decode_challenge(b"$W,00FF,0*66") is None


@given(
    st.lists(st.tuples(st.integers(1, 5), st.sampled_from(["", "junk", "twice", "damaged"]))),
    st.integers(1, 90),
)
def test_stream_frames_survive_garbage_repeats_and_any_split(frames, size):
    data, index, wanted, lost = b"", 2**32 - 3, [], []
    for count, fate in [(1, ""), *frames, (1, "")]:
        counts_ps = np.arange(index, index + count)
        frame = event_frames(4, index, counts_ps, counts_ps % 999)
        data += {
            "junk": b"STT\0" + frame,
            "twice": frame * 2,
            "damaged": frame[:-1] + bytes([frame[-1] ^ 1]),
        }.get(fate, frame)
        (lost if fate == "damaged" else wanted).extend(counts_ps.tolist())
        index += count
    decoder = StreamDecoder()
    found = [
        decoder.events(frame)
        for at in range(0, len(data), size)
        for frame in decoder.frames(data[at : at + size])
    ]
    got = [
        pair
        for each in found
        if each
        for pair in zip(each[1].tolist(), each[2].tolist(), strict=True)
    ]
    assert got == [(each, each % 999) for each in wanted]
    assert decoder.lost == len(lost)


def test_the_stream_frame_in_the_docs():
    text = (ROOT / "docs/timer-protocol.md").read_text()
    decoder = StreamDecoder()
    (frame,) = decoder.frames(bytes.fromhex(text.split("```")[1]))
    which, counts_ps, amplitude = decoder.events(frame)
    assert (which, frame.first, counts_ps.tolist(), amplitude.tolist()) == (
        "return",
        7,
        [10**12],
        [1000],
    )
