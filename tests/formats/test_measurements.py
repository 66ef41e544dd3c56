"""TDM, strf and IOD files, from their text to arcs."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stationd.doppler.readings import in_lock, unwrapped, without_ionosphere
from stationd.earth.instant import Instant
from stationd.earth.units import LIGHT_M_S
from stationd.errors import FileError, StationError
from stationd.fixes.arcs import Kind
from stationd.fixes.geometry import norm
from stationd.formats.iod import parse_iod
from stationd.formats.predictions.tle import parse_tles
from stationd.formats.predictions.tle_writer import MeanElements, tle_epoch, tle_lines
from stationd.formats.strf import parse_strf
from stationd.formats.target import Target
from stationd.formats.tdm import DopplerSegment, tdm_lines
from stationd.formats.tdm_reader import parse_tdm
from stationd.formats.text import read_lines
from stationd.store.measurements import Measurements
from tests.fixes import made
from tests.support import DEMO_TLE, GRAZ, GRAZ_TEXT, WEATHER, refusal, rows, shared, write

START = Instant.parse("2014-08-26T16:50:00Z")
IOD = "37386 11 014A   4171 G 20190507205259699 17 25 1658235-000969 37 S"


def tdm(meta, data, station="graz"):
    head = ["CCSDS_TDM_VERS = 2.0", "META_START", "TIME_SYSTEM = UTC", f"PARTICIPANT_1 = {station}"]
    lines = [f"{key} = {START.plus(at_s).iso()[:-1]} {value}" for key, at_s, value in data]
    return [*head, "PARTICIPANT_2 = LARES", *meta, "META_STOP", "DATA_START", *lines, "DATA_STOP"]


def read(tmp_path, lines):
    return Measurements(lambda *_: GRAZ).read([write(tmp_path / "file", lines)])


@pytest.mark.parametrize("number", [2, 4, 6, 8])
def test_the_standards_examples_read_alike_as_text_and_xml(number):
    paths = [shared(f"data/ccsds/tdm/TDMExample{number}.{form}") for form in ("txt", "xml")]
    text, xml = ([each.series for each in parse_tdm(read_lines(path), path)] for path in paths)
    assert text == xml
    assert all(text)


def test_what_is_written_reads_back(tmp_path):
    shifts_hz, middles = [9000.5, 8990.25, 8979.0], [START.plus(n + 0.5) for n in range(3)]
    segment = DopplerSegment("graz", "LARES", 4e8, 1.0, middles, shifts_hz)
    (arc,) = read(tmp_path, list(tdm_lines(segment, START, [])))
    assert (arc.station, arc.target.name, arc.start, arc.frequency_hz) == (
        "graz",
        "LARES",
        middles[0],
        4e8,
    )
    assert -arc.values * arc.hz_per_m_s == pytest.approx(shifts_hz, abs=1e-6)


@pytest.mark.parametrize(("modulus", "sign"), [(2**24, 1), (10**8, -1), (2**60, 1), (2**60, -1)])
def test_a_counter_that_wraps_and_loses_lock(modulus, sign, tmp_path):
    times_s = np.arange(300.0)
    ranges_m = norm(made.forecast().positions_m(START, times_s) - GRAZ.xyz_m)
    readings = 1e6 * times_s + sign * 4e8 / LIGHT_M_S * (ranges_m - ranges_m[0]) + 12_345
    readings[100:] += 3  # slipped
    readings[200:] += 777_777  # started again, after a gap
    kept = np.r_[0:190, 200:300]
    data = [("TRANSMIT_FREQ_2", 0, 4e8)] + [
        ("DOPPLER_COUNT", n, readings[n] % modulus) for n in kept
    ]
    (arc,) = read(tmp_path, tdm(["PATH = 2,1", "DOPPLER_COUNT_BIAS = 1e6"], data))
    sound = np.r_[0:99, 100:189, 200:299]
    assert arc.times_s.tolist() == (sound + 0.5).tolist()
    assert arc.values == pytest.approx(np.diff(ranges_m)[sound], abs=1e-4)


@given(st.integers(16, 40), st.floats(0.02, 0.4), st.floats(0, 1))
def test_any_counter_unwraps(bits, share, first):
    steps = np.round(2**bits * share * (1 + 0.1 * np.sin(np.arange(200) / 30)))
    readings = np.cumsum([round(first * 2**bits), *steps]) % 2**bits
    assert (unwrapped(readings) == steps).all()
    assert in_lock(np.arange(201.0), steps / 2**bits * 1e4).all()


def test_a_doppler_count_is_unbiased_then_scaled_and_rises_as_the_target_recedes(tmp_path):
    """503.0-B-2, 3.5.2.4 and 3.5.2.8.2: (2,500,000 - 2,400,000) / 1000 is 100 Hz, heard low."""
    meta = ["DOPPLER_COUNT_BIAS = 2.4e6", "DOPPLER_COUNT_SCALE = 1000"]
    data = [("TRANSMIT_FREQ_2", 0, 4e8), *(("DOPPLER_COUNT", n, 2_500_000 * n) for n in range(20))]
    (arc,) = read(tmp_path, tdm(meta, data))
    assert arc.values == pytest.approx(LIGHT_M_S * 100 / 4e8)
    data[1:] = [("DOPPLER_COUNT", n, 5000 - 100 * n) for n in range(20)]
    (arc,) = read(tmp_path, tdm(["DOPPLER_COUNT_ROLLOVER = NO"], data))
    assert arc.values == pytest.approx(-LIGHT_M_S * 100 / 4e8)


def test_the_sent_frequency_and_the_weather_may_have_segments_of_their_own(tmp_path):
    weather = [x for x in tdm([], [("PRESSURE", 0, 950)]) if "PARTICIPANT_2" not in x]
    sent = tdm(["PATH = 1,2"], [("TRANSMIT_FREQ_1", 0, 2e9)])
    heard = tdm(["PATH = 1,2,1"], [("RECEIVE_FREQ_1", n, 2e9 - 200) for n in range(3)])
    (arc,) = read(tmp_path, [*weather, *sent[1:], *heard[1:]])
    assert arc.values == pytest.approx(LIGHT_M_S * 100 / 2e9)


@pytest.mark.parametrize(("units", "value"), [("km", LIGHT_M_S / 1e5), ("s", 0.02)])
def test_the_delays_of_the_electronics_come_off_a_range(units, value, tmp_path):
    delays = ["TRANSMIT_DELAY_1 = 1e-6", "RECEIVE_DELAY_1 = 2e-6", "RECEIVE_DELAY_2 = 1e-6"]
    meta = ["PATH = 1,2,1", f"RANGE_UNITS = {units}", *delays]
    (arc,) = read(tmp_path, tdm(meta, [("RANGE", 0, value)]))
    assert arc.values == pytest.approx(LIGHT_M_S * (0.01 - 2e-6), abs=1e-6)


@pytest.mark.parametrize(
    ("meta", "more", "cause"),
    [
        ("MODE = SINGLE_DIFF", ("RECEIVE_FREQ", 0, 4e8), "differences"),
        ("RANGE_MODULUS = 1000", ("RANGE", 0, 700), "ambiguous"),
        ("PATH = 2,1", ("TRANSMIT_FREQ_RATE_2", 0, 0.4), "steady"),
    ],
)
def test_what_would_be_misread_is_left_out(meta, more, cause, tmp_path):
    data = [("TRANSMIT_FREQ_2", 0, 4e8), ("RECEIVE_FREQ", 1, 4e8), more]
    (found := Measurements()).read([write(tmp_path / "file", tdm([meta], data))])
    assert cause in str(found.skipped[0])


def test_a_written_tdm_gives_each_keyword_once_for_a_time():
    weather = [(START.plus(at_s), replace(WEATHER, pressure_hpa=950 + at_s)) for at_s in (-9, -4)]
    segment = DopplerSegment("graz", "LARES", 4e8, 1.0, [START], [0], weather)
    pressures = [line for line in tdm_lines(segment, START, []) if "PRESSURE" in line]
    assert pressures == ["PRESSURE = 2014-08-26T16:50:00.000 946.00"]


def test_two_frequencies_remove_the_ionosphere():
    found, target = made.passes()[0], Target("LARES")
    high, low, clear = (
        replace(
            made.counts(made.forecast(), "0001", found.rise, made.spread_s(found, 40), **sky),
            target=target,
        )
        for sky in ({"hertz": 4e8, "tecu": 60}, {"hertz": 1.5e8, "tecu": 60}, {"tecu": 0})
    )
    (joined,) = without_ionosphere([low, high])
    assert np.abs(high.values - clear.values).max() > 0.5
    assert joined.values == pytest.approx(clear.values, abs=1e-8)
    assert (joined.sigma / high.sigma, joined.ionosphere_sigma_m) == (
        pytest.approx(1.18, abs=0.01),
        0,
    )
    assert len(without_ionosphere([low, replace(high, station="0002")])) == 2


def test_ranges_and_angles_of_a_tdm_fix_the_satellite(tmp_path):
    times_s = 300 + np.arange(20.0) * 5
    ranged = made.ranges(made.forecast(), "0001", START, times_s)
    east, north, up = (
        made.sightings(made.forecast(), "0001", START, times_s).values @ GRAZ.axes.T
    ).T
    data = [
        ("RANGE", t + m / LIGHT_M_S, m / 1000)
        for t, m in zip(ranged.times_s, ranged.values, strict=True)
    ]
    for key, angles in ("ANGLE_1", np.arctan2(east, north)), ("ANGLE_2", np.arcsin(up)):
        data += [(key, *pair) for pair in zip(times_s, np.degrees(angles), strict=True)]
    path = write(tmp_path / "a.tdm", tdm(["PATH = 1,2,1", "ANGLE_TYPE = AZEL"], data))
    found = rows("fix", "satellite", path, "--site", GRAZ_TEXT, "--step", "20s")
    assert len(found) == 5
    for row in found:
        before_m, after_m = made.forecast().positions_m(
            Instant.parse(row["time"]), np.array([-0.01, 0.01])
        )
        assert norm((before_m + after_m) / 2 - row["xyz_m"]) < 1
        assert norm((after_m - before_m) / 0.02 - row["velocity_m_s"]) < 0.05
    other = "--site", GRAZ_TEXT, "--predictions", DEMO_TLE, "--target", "FO-29"
    assert "another satellite: LARES" in refusal("fix", "orbit", path, *other)


@pytest.mark.parametrize(
    ("angles", "around_deg", "up_deg"),
    [
        ("15 1122334+112233 39", 170.63917, 11.37583),
        ("25 1122   -1122   28", 170.5, -11.36667),
        ("35 11223  +112    27", 170.575, 11.2),
        ("4  1122334+112233 39", 112.39278, 11.37583),
        ("5  1122334+112233 39", 112.389, 11.37217),
        ("6  1122334+112233 39", 112.2334, 11.2233),
        ("75 1122334+112222 36", 170.63917, 11.2222),
    ],
)
def test_each_angle_format_of_iod(angles, around_deg, up_deg, tmp_path):
    idle = "                2007 O 20081122"
    (found,) = parse_iod([idle, IOD[:44] + angles], tmp_path)
    assert (found.around_deg, found.up_deg) == pytest.approx((around_deg, up_deg), abs=1e-5)
    assert (found.time.iso(), found.time_sigma_s) == (
        "2019-05-07T20:52:59.699Z",
        pytest.approx(0.1),
    )


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (
            ["58823.8 437159750 9 4171", "58823.9 437.15 9 4171"],
            "line 2: 437.15 is not a frequency",
        ),
        (["58823.8 437159750 9 4171", "58823.9 437159750"], "line 2: the line has too few"),
        ([IOD, IOD.replace("-", " ")], "line 2: column 55"),
        ([IOD, IOD.replace("0507", "0532")], "line 2: .* is not a time"),
        (tdm([], [("RECEIVE_FREQ", 0, "x")]), "line 8: 'x' is not a number"),
        (tdm([], [("RECEIVE_FREQ", 0, 4e8)])[:-1], "cut short"),
        (["hello"], "not measurements"),
    ],
)
def test_damage_is_named(lines, cause, tmp_path):
    with pytest.raises(FileError, match=cause):
        read(tmp_path, lines)


def test_what_no_fix_can_use_is_listed_with_its_reason():
    measurements = Measurements()
    arcs = measurements.read([shared(f"data/ccsds/tdm/TDMExample{n}.txt") for n in (2, 4, 6)])
    assert [(arc.kind, len(arc), arc.station) for arc in arcs] == [(Kind.DOPPLER, 6, "DSS-25")]
    assert [
        word in str(e)
        for word, e in zip(("range units", "relay", "relay"), measurements.skipped, strict=True)
    ] == [True] * 3


@given(st.data())
def test_mangled_lines_give_only_named_errors(tmp_path_factory, data):
    counted = [("TRANSMIT_FREQ_2", 0, 4e8)] + [("DOPPLER_COUNT", n, 99 * n) for n in range(3)]
    lines = list(
        data.draw(
            st.sampled_from(
                [[IOD] * 2, ["58823.8 437159750 9 4171"] * 2, tdm(["PATH = 2,1"], counted)]
            )
        )
    )
    row = data.draw(st.integers(0, len(lines) - 1))
    at, text = (
        data.draw(st.integers(0, len(lines[row]))),
        data.draw(st.text("09e-+., =_x", max_size=3)),
    )
    lines[row] = lines[row][:at] + text + lines[row][at + data.draw(st.integers(0, 3)) :]
    try:
        arcs = read(tmp_path_factory.getbasetemp(), lines)
    except StationError:
        return
    assert all(np.isfinite(arc.values).all() for arc in arcs)


def test_strf_times_keep_their_digits(tmp_path):
    (found,) = parse_strf(["58823.842597\t 437159750.000\t   9.466\t0000"], tmp_path)
    assert (found.time.iso(), found.station) == ("2019-12-06T20:13:20.380800Z", "0000")


ANGLES = st.floats(0, math.tau)


@given(
    st.integers(1, 339_999),
    st.floats(0, 0.9),
    ANGLES,
    ANGLES,
    st.floats(-0.5, 0.5),
    st.floats(0, 1e9),
)
def test_a_written_tle_is_read_back(norad, eccentricity, node_rad, anomaly_rad, drag, later_s):
    epoch = tle_epoch(START.plus(later_s))
    elements = MeanElements(epoch, 2.5, eccentricity, 1.7, node_rad, 0.1, anomaly_rad, drag)
    (found,) = parse_tles(tle_lines(Target("A B", norad, "7603901"), elements), DEMO_TLE)
    assert (found.target, found.epoch) == (Target("A B", norad, "7603901"), epoch)
    assert float(f"{found.line1[53]}.{found.line1[54:59]}e{found.line1[59:61]}") == pytest.approx(
        drag, rel=1e-4, abs=1e-10
    )
