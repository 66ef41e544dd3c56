from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stationd.earth.instant import Instant
from stationd.errors import FileError
from stationd.formats.crd.model import CrdPass, Ranges
from stationd.formats.crd.ranges import parse_range, scan
from stationd.formats.crd.reader import read_crd
from stationd.formats.crd.writer import crd_blocks
from stationd.formats.text import write_blocks
from tests.support import shared, write

PASS = [
    "H1 CRD 2 2026 1 1 1",
    "H2 TEST 1234 1 2 4 ILRS",
    "H3 lares 1200601 5987 38077 0 1 1",
    "H4 0 2025 12 31 23 58 0 2026 1 1 0 3 0 0 0 0 0 1 0 2 0",
    "C0 0 532.000 std las",
    "20 86290 950.1 280.2 60 0",
    "20 170 950.2 280.2 60 0",
    "10 86399.5 0.012345678901 std 2 2 0 0 na na",
    "10 0.500000000001 .0123 std 2 1 0 0 12 -1",
    "10 60 1.2e-2 std 2 0 0 0",
    "H8",
]


def read(tmp_path, lines):
    found = list(read_crd(write(tmp_path / "a.frd", lines)))
    passes = [each for each in found if isinstance(each, CrdPass)]
    return passes, [str(each) for each in found if isinstance(each, FileError)]


def again(tmp_path, passes):
    write_blocks(tmp_path / "again", crd_blocks(passes))
    return list(read_crd(tmp_path / "again"))


def epochs(this):
    return [Instant(this.base.ps + each).iso() for each in this.ranges.epoch_ps.tolist()]


def stated(this):
    """Each record, less what is unknown, which version 1 spells as -1."""
    return sorted(
        (
            record.kind,
            str([pair for pair in record.values.items() if pair[1] not in (None, -1)]),
            record.more.encode("ascii", "replace").split(),
        )
        for record in this.records
    )


def assert_same(ours, theirs):
    assert (ours.session, ours.station.pad, ours.target.ilrs) == (
        theirs.session,
        theirs.station.pad,
        theirs.target.ilrs,
    )
    assert all(map(np.array_equal, ours.ranges.columns(), theirs.ranges.columns()))
    assert stated(ours) == stated(theirs)


def test_a_pass_across_midnight(tmp_path):
    (this,), errors = read(tmp_path, PASS)
    assert not errors
    assert epochs(this) == [
        "2025-12-31T23:59:59.500Z",
        "2026-01-01T00:00:00.500000000001Z",
        "2026-01-01T00:01:00.000Z",
    ]
    assert [str(each.time) for each in this.weather()] == [
        "2025-12-31T23:58:10Z",
        "2026-01-01T00:02:50Z",
    ]
    assert this.ranges.flight_ps.tolist() == [12_345_678_901, 12_300_000_000, 12_000_000_000]
    assert this.ranges.received.tolist() == [-1, 12, -1]
    assert this.file_name() == "1234_lares_crd_20251231_2358_00.frd"


def test_a_pass_across_a_leap_second(tmp_path):
    lines = [line.replace("2025", "2016").replace("2026", "2017") for line in PASS]
    (this,), _ = read(tmp_path, [*lines[:8], "10 86400.5 0.01 std 2 2 0 0 na na", *lines[8:]])
    assert np.diff(this.ranges.epoch_ps[:3]).tolist() == [10**12, 10**12 + 1]
    assert_same(again(tmp_path, [this])[0], this)


def test_version_1_keeps_its_columns(tmp_path):
    (this,), _ = read(tmp_path, PASS)
    assert_same(again(tmp_path, [replace(this, version=1)])[0], this)
    assert (tmp_path / "again").read_text().splitlines()[:4] == [
        "H1 CRD  1 2026  1  1  1",
        "H2 TEST       1234  1  2  4",
        "H3 lares       1200601 5987    38077 0 1",
        "H4  0 2025 12 31 23 58  0 2026  1  1  0  3  0  0 0 0 0 1 0 2 0",
    ]


def test_version_1_headers_with_a_blank_field_or_a_space_in_a_name(tmp_path):
    headers = [
        "H1 CRD  1 2026  1  1  1",
        "H2 MT STR     1234  1  2  4",
        "H3 debris      1200601         38077 0 1",
    ]
    (this,), errors = read(tmp_path, [*headers, *PASS[3:]])
    assert (errors, this.station.name, this.target.sic, this.target.norad) == (
        [],
        "MT STR",
        None,
        38077,
    )


@given(
    st.lists(
        st.tuples(
            st.integers(86_280 * 10**12, 86_580 * 10**12),
            st.integers(-(10**13), 10**17),
            st.integers(0, 1),
            st.integers(0, 6),
            st.integers(0, 2),
            *[st.integers(-1, 99)] * 2,
            *[st.integers(-1, 99_999)] * 2,
        ),
        min_size=1,
    )
)
def test_any_ranges_come_back_to_the_picosecond(tmp_path, rows):
    (this,), _ = read(tmp_path, PASS)
    this = replace(
        this, ranges=Ranges(*np.array(rows).T), configurations=["a", "a_rather_long_name"]
    )
    (back,) = again(tmp_path, [this])
    names = [
        [each.configurations[index] for index in each.ranges.configuration] for each in (back, this)
    ]
    assert names[0] == names[1]
    back.ranges.configuration[:] = this.ranges.configuration
    assert_same(back, this)


@given(
    st.lists(
        st.tuples(st.integers(2, 44), st.integers(0, 3), st.text("019 .-eNna\t:", max_size=4)),
        max_size=8,
    )
)
def test_what_the_fast_reader_takes_the_slow_one_reads_the_same(edits):
    lines = [PASS[7][:at] + text + PASS[7][at + cut :] for at, cut, text in edits]
    names = []
    found = scan("".join(f"{line}\n" for line in lines).encode(), names)
    for index in np.flatnonzero(found.read):
        fast = [int(column[index]) for column in found.ranges.columns()]
        assert fast == parse_range(lines[found.rows[index]].split(), names)


@pytest.mark.parametrize(
    ("row", "line", "cause", "counts"),
    [
        (8, "10 0.5 0.01x3 std 2 2 0 0", "'0.01x3' is not a number of seconds", [2, 3]),
        (8, "10 0.5 0.01", "the line has too few fields", [2, 3]),
        (8, "10 0.5 0.0123 std 2 7 0 0", "7 is not a possible filter flag", [2, 3]),
        (5, "2O 86290 950.1", "'2O' is not a CRD record type", [3, 3]),
        (3, PASS[3].replace("12 31", "13 31"), "month must be in 1..12", [3]),
        (1, "H2 TEST", "the line has too few fields", [3]),
    ],
)
def test_damage_is_named_by_its_line_and_costs_no_other_pass(tmp_path, row, line, cause, counts):
    passes, errors = read(tmp_path, [*PASS[:row], line, *PASS[row + 1 :], *PASS, "H9"])
    assert errors == [f"{tmp_path}/a.frd, line {row + 1}: {cause}"]
    assert [len(this.ranges) for this in passes] == counts


def test_a_file_cut_short_keeps_what_it_has(tmp_path):
    (this,), (error,) = read(tmp_path, PASS[:9])
    assert len(this.ranges) == 2
    assert "line 9: the file is cut short" in error


def test_lines_are_counted_across_blocks(tmp_path):
    (this,), (error,) = read(tmp_path, [*PASS[:7], *[PASS[7] + "\r"] * 60_000, "10 x", "H8"])
    assert (len(this.ranges), "line 60008:" in error) == (60_000, True)


def test_every_real_file_reads_cleanly_and_survives_being_written(tmp_path):
    data = shared("data")
    paths = [
        *data.glob("crd/*"),
        *data.glob("slr-matched/*/*.[fnc][rp]*"),
        *data.glob("slr-matched/*/np/*0413*"),
    ]
    assert len(paths) > 35
    for path in paths:
        passes = list(read_crd(path))
        assert [str(each) for each in passes if isinstance(each, FileError)] == []
        passes = [replace(this, version=2) for this in passes]
        for ours, theirs in zip(again(tmp_path, passes), passes, strict=True):
            assert_same(ours, theirs)
