"""Whatever is done to a file, a reader gives finite numbers or our own error."""

import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stationd.errors import StationError
from tests.formats.samples import inspected, measured, placed, predicted, samples

_WORD = re.compile(r"[\w.+-]+")
_ODD = [
    *(
        "",
        "0",
        "-0",
        "-1",
        "1",
        "2",
        "60",
        "99",
        "0.0",
        ".",
        "-",
        "na",
        "nan",
        "inf",
        "x",
        "²",
        "٣",
    ),
    *("1e308", "-1e308", "1e-320", "1e99", "1e29", "1e-99", "1e18", "9" * 19, "9" * 5000, "1_0"),
    *("1e-99999999999999999999", "[", "{}", "[]", '"', "'", "<a>", "=", ",", ";", "#", "\t", "\n"),
]
EDITS = st.lists(
    st.tuples(
        st.sampled_from(["word", "word", "word", "columns", "drop", "repeat", "cut"]),
        st.integers(0, 9999),
        st.integers(0, 9999),
        st.sampled_from(_ODD) | st.text(max_size=3),
    ),
    min_size=1,
    max_size=3,
)


def edited(lines, edits):
    lines = list(lines)
    for how, row, place, odd in edits:
        row %= len(lines)
        line = lines[row]
        spans = [word.span() for word in _WORD.finditer(line)] or [(0, 0)]
        start, end = spans[place % len(spans)]
        if how == "repeat":
            lines.insert(place % len(lines), line)
        elif how == "cut":
            lines[row:] = [line[: place % (len(line) + 1)]]
        else:
            odd = odd[: end - start].rjust(end - start) if how == "columns" else odd
            lines[row] = "" if how == "drop" else line[:start] + odd + line[end:]
    return lines


def read_every_way(path, lines):
    path.write_bytes("\n".join(lines).encode())
    with suppress(StationError):
        inspected(path)
    for read in predicted, measured, placed:
        with suppress(StationError):
            assert np.isfinite(read(path)).all()


def test_each_sample_is_sound(tmp_path):
    for name, lines in samples().items():
        (tmp_path / name).write_text("\n".join(lines))
        assert inspected(tmp_path / name)


@pytest.mark.parametrize("examples", [10, pytest.param(1000, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", samples())
def test_edits_give_only_our_own_errors(name, examples, tmp_path):
    @settings(max_examples=examples)
    @given(EDITS)
    def check(edits):
        read_every_way(tmp_path / "file", edited(samples()[name], edits))

    check()


@given(st.sampled_from([b"", b"\x1f\x8b\x08", b"\xff\xfe", b"H1 CRD 2 ", b"<tdm>"]), st.binary())
def test_any_bytes_give_only_our_own_errors(tmp_path, start, data):
    (tmp_path / "file").write_bytes(start + data)
    for read in inspected, predicted, measured, placed:
        with suppress(StationError):
            read(tmp_path / "file")
