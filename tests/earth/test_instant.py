import pytest
from hypothesis import given
from hypothesis import strategies as st
from skyfield.api import load

from stationd.earth.instant import Instant, format_ps, parse_ps
from stationd.earth.leap import leap_table, parse_leap_table
from stationd.errors import FileError
from stationd.formats.text import read_lines
from tests.support import shared

LEAP = Instant.parse("2016-12-31T23:59:60Z")
INSTANTS = (
    st.integers(10**20, 4 * 10**21) | st.integers(LEAP.ps - 3 * 10**12, LEAP.ps + 3 * 10**12)
).map(Instant)


@given(INSTANTS)
def test_text_and_utc_keep_every_picosecond(when):
    assert Instant.parse(when.iso(12)) == Instant.parse(when.iso()) == when
    assert Instant.from_utc(*when.utc()) == when


@given(st.integers(-(10**18), 10**18))
def test_decimal_seconds_round_trip(ps):
    assert parse_ps(format_ps(ps)) == ps


@pytest.mark.parametrize("utc", [(1972, 7, 1), (1999, 1, 1, 0, 0, 1), (2016, 12, 31, 23, 59, 60)])
def test_tai_agrees_with_skyfield(utc):
    theirs = load.timescale().utc(*utc)
    whole, fraction = Instant.parse(theirs.utc_iso()).tai_jd(0.0)
    assert (whole - theirs.whole + fraction - theirs.tai_fraction) == pytest.approx(0, abs=1e-13)


def test_the_leap_second_is_a_second_of_its_own():
    assert Instant.parse("2017-01-01").since(Instant.parse("2016-12-31T23:59:59Z")) == 2
    assert LEAP.plus(0.5).iso() == "2016-12-31T23:59:60.500Z"
    assert LEAP.plus(0.9996).iso(3) == "2017-01-01T00:00:00.000Z"
    assert Instant.parse("2017-01-01T00:59:60+01:00") == LEAP


@pytest.mark.parametrize(
    "text",
    [
        "2020-02-03T04:05:06.5Z",
        "2020-02-03 04:05:06,5",
        "2020-02-02t23:05:06.5-05:00",
        "20200203T040506.5z",
    ],
)
def test_spellings_of_one_time(text):
    assert Instant.parse(text) == Instant.from_unix_ns(1_580_702_706_500_000_000)


@pytest.mark.parametrize("text", ["", "noon", "2020-02-30", "2020-06-30T23:59:60Z", "0001-01-01"])
def test_impossible_times_are_refused(text):
    with pytest.raises(ValueError, match=repr(text)):
        Instant.parse(text)


@pytest.mark.parametrize("name", ["leap-seconds.list", "tai-utc.dat"])
def test_published_leap_tables_agree_with_the_bundled_one(name):
    path = shared(f"data/time/{name}")
    table = parse_leap_table(read_lines(path), path)
    assert all(table.offset_s(mjd) == leap_table().offset_s(mjd) for mjd in range(41_317, 61_000))


def test_a_leap_table_cut_short_is_refused(tmp_path):
    with pytest.raises(FileError, match="incomplete"):
        parse_leap_table(["41317.0 1 1 1972 10"], tmp_path)
