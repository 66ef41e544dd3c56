from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stationd.earth.instant import Instant
from stationd.errors import FileError
from stationd.formats.predictions.cpf import parse_cpfs
from stationd.formats.predictions.tle import BrokenTle, parse_tles
from stationd.formats.target import ilrs_id, norad_number
from tests.support import DEMO_TLE, cpf_lines

PATH = Path("file")
LARES = DEMO_TLE.read_text().splitlines()[1:4]
CPF = cpf_lines(count=12)


@pytest.mark.parametrize(
    ("field", "number"),
    [("00005", 5), ("A0000", 100_000), ("J0000", 180_000), ("T0000", 270_000), ("Z9999", 339_999)],
)
def test_alpha_5(field, number):
    assert norad_number(field) == number


@pytest.mark.parametrize("field", ["I0000", "O0000", "", "AA000"])
def test_what_is_no_catalogue_number(field):
    with pytest.raises(ValueError, match="catalogue number"):
        norad_number(field)


def test_cospar_to_ilrs():
    assert [ilrs_id(each) for each in ("1976-039A", "92070B", "2009-049G")] == [
        "7603901",
        "9207002",
        "0904907",
    ]


@pytest.mark.parametrize("name", [[], ["LARES"], ["0 LARES"], ["", "# note", " LARES  ", ""]])
def test_two_or_three_lines(name):
    (tle,) = parse_tles([*name, *LARES[1:]], PATH)
    assert (tle.target.name, tle.target.norad) == ("LARES" if name else "38077", 38077)
    assert tle.epoch.iso() == "2014-08-26T00:59:38.967072Z"


@given(st.integers(1, 2), st.integers(2, 68), st.integers(1, 9))
def test_any_one_wrong_digit_is_caught(row, column, change):
    lines = list(LARES)
    if lines[row][column].isdigit():
        digit = (int(lines[row][column]) + change) % 10
        lines[row] = f"{lines[row][:column]}{digit}{lines[row][column + 1 :]}"
        (broken,) = parse_tles(lines, PATH)
        assert isinstance(broken, BrokenTle)


def test_a_set_renumbered_by_hand_is_read_with_a_doubt():
    (tle,) = parse_tles([line.replace("38077", "B8077") for line in LARES], PATH)
    assert tle.target.norad == 118_077
    assert "checksum" in tle.doubt


def test_a_broken_set_does_not_cost_the_next():
    broken, sound = parse_tles([*LARES[:2], *LARES], PATH)
    assert str(broken.error) == "file, line 2: this element set lacks its line 2"
    assert sound.target.name == "LARES"


@pytest.mark.parametrize("version", [1, 2])
def test_cpf_versions(version):
    (cpf,) = parse_cpfs([line.lower() for line in cpf_lines(version=version)], PATH)
    assert (cpf.target.name, cpf.target.norad, cpf.target.ilrs) == ("lares", 38077, "1200601")
    assert cpf.base == cpf.start == Instant.parse("2014-08-26T16:00:00Z")
    assert np.diff(cpf.offsets_s).tolist() == [120] * 39


@pytest.mark.parametrize("unknown", ["-1", "na"])
def test_a_cpf_target_without_numbers(unknown, tmp_path):
    lines = [line.replace("5987    38077", f"{unknown} {unknown}") for line in cpf_lines()]
    (cpf,) = parse_cpfs(lines, tmp_path)
    assert (cpf.target.norad, cpf.target.sic, cpf.target.ilrs) == (None, None, "1200601")


def test_a_receive_leg_may_be_dated_by_its_return(tmp_path):
    legs = ["10 1 61000 0.0 0 3e8 2e8 1e8", "10 2 61000 2.5 0 -3e8 -2e8 -1e8"]
    (cpf,) = parse_cpfs([*cpf_lines()[:3], *legs, "99"], tmp_path)
    assert cpf.receive_m.tolist() == [[-3e8, -2e8, -1e8]]


def test_version_1_notes_can_touch_the_name():
    h1 = "H1 CPF  1  XYZ 2025  3  4  5  5631 galileo212some notes"
    assert parse_cpfs([h1, *cpf_lines(version=1)[1:]], PATH)[0].target.name == "galileo212"


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (CPF[:-1], "line 15: the file is cut short"),
        ([*CPF[:5], CPF[5][:30], *CPF[6:]], "line 6: the line has too few fields"),
        ([*CPF[:5], CPF[5].replace(".", ",", 2), *CPF[6:]], "line 6: .* is not a number"),
        ([*CPF[:5], CPF[3], *CPF[5:]], "line 6: this position is not later"),
        ([CPF[0], *CPF[2:]], "no H2"),
        ([CPF[0].replace(" 2 ", " 3 ", 1), *CPF[1:]], "line 1: CPF version 3"),
    ],
)
def test_a_broken_cpf_names_its_line(lines, cause):
    with pytest.raises(FileError, match=cause):
        parse_cpfs(lines, PATH)


@pytest.mark.parametrize("on_old_scale", [True, False])
def test_a_cpf_across_a_leap_second(on_old_scale):
    """The specification keeps the old time scale and flags it. True UTC must read right too."""
    lines, true_s = CPF[:3], []
    for step in range(-10, 10):
        true_s.append(step * 120 + (step >= 0 and not on_old_scale))
        x, y = 7.8e6 * np.cos(true_s[-1] / 1100), 7.8e6 * np.sin(true_s[-1] / 1100)
        day, second = divmod(step * 120, 86_400)
        lines.append(f"10 0 {57_754 + day} {second} {int(step >= 0)} {x:.3f} {y:.3f} 0")
    (cpf,) = parse_cpfs([*lines, "99"], PATH)
    assert (cpf.offsets_s - 1200).tolist() == true_s


@given(st.data())
def test_damage_gives_only_the_named_error(data):
    lines = list(data.draw(st.sampled_from([CPF, LARES])))
    row = data.draw(st.integers(0, len(lines) - 1))
    at = data.draw(st.integers(0, len(lines[row])))
    junk = data.draw(st.text("0123456789 .-+eEnaN²", max_size=12))
    lines[row] = lines[row][:at] + junk + lines[row][at + data.draw(st.integers(0, 9)) :]
    with suppress(FileError):
        assert all(np.isfinite(cpf.xyz_m).all() for cpf in parse_cpfs(lines, PATH))
    assert len(parse_tles(lines, PATH)) <= len(lines)


def test_version_1_in_its_fixed_columns():
    h1 = "H1 CPF  1  XYZ 2025  3  4  5  5631 lageos1".ljust(56)
    h2 = "H2  7603901 1155     8820 2025  3  4  0  0  0 2025  3  9  0  0  0   300 1 1  0 0 0"
    (cpf,) = parse_cpfs([h1, h2, *CPF[2:]], PATH)
    assert (cpf.provider, cpf.sequence, cpf.target.name) == ("XYZ", 5631, "lageos1")
    assert (cpf.target.sic, cpf.start) == (1155, Instant.parse("2025-03-04"))
