"""SP3, OEM, OMM, RINEX navigation and state vectors, as far as the positions that they give."""

import json
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sgp4 import omm
from sgp4.api import Satrec

from stationd.analysis.inspect.files import summarise
from stationd.errors import FileError, PredictionError, StationError
from stationd.formats.predictions.oem import write_oem
from stationd.formats.target import Target, cospar_id, ilrs_id
from stationd.formats.text import read_lines
from stationd.orbits.catalog import Catalog
from stationd.orbits.numerical import NumericalOrbit
from tests.orbits.samples import (
    NOW,
    START,
    apart_m,
    load,
    navigation_lines,
    omm_lines,
    sp3_lines,
    state_lines,
    state_of,
)
from tests.support import DEMO_TLE, demo_forecast, shared, write

LARES, LAGEOS = demo_forecast(), demo_forecast("lageos1")
OEM = ["CCSDS_OEM_VERS = 2.0", "META_START", "REF_FRAME = TEME", "META_STOP"]
OEM += ["2014-238T16:00:00 7000 0 0 0 7.5 0", "2014-238T16:02:00 6941.5 897.5 0 -0.97 7.44 0"]


@pytest.mark.parametrize(
    ("scale", "ahead_s"),
    [("UTC", 0), ("GLO", 0), ("GPS", 16), ("ccc", 16), ("GAL", 16), ("TAI", 35), ("BDT", 2)],
)
def test_sp3_in_each_time_system(tmp_path, scale, ahead_s):
    forecast = load(tmp_path, sp3_lines(scale=scale, ahead_s=ahead_s), "L51")
    assert forecast.target == Target("lageos1", 8820, "7603901", 1155)
    assert apart_m(forecast, LAGEOS, START, np.arange(700, 2700, 37)).max() < 0.001


@pytest.mark.parametrize("missing", ["PL51" + "      0.000000" * 4, None, "manoeuvre"])
def test_sp3_is_not_interpolated_across_a_gap_or_a_manoeuvre(tmp_path, missing):
    lines = sp3_lines()
    lines[37:38] = [lines[37].ljust(78) + "M"] if missing == "manoeuvre" else [missing or ""]
    forecast = load(tmp_path, lines)
    assert len(forecast.spans()) == 2
    with pytest.raises(PredictionError, match="cover"):
        forecast.positions_m(START, np.array([14.5 * 120]))


def test_one_days_sp3_runs_on_into_the_next(tmp_path):
    write(tmp_path / "b", sp3_lines(count=15))
    write(tmp_path / "a", sp3_lines(first=15, count=15))
    (orbit,) = Catalog([tmp_path]).find(None).orbits
    assert apart_m(orbit, LAGEOS, START, [14.5 * 120]) < 0.001


def test_sp3_needs_no_eof_if_it_has_all_its_epochs(tmp_path):
    assert load(tmp_path, sp3_lines()[:-1]).spans()[0][1] == START.plus(29 * 120)


@pytest.mark.parametrize("form", ["json", "csv", "text", "xml"])
def test_an_omm_gives_what_its_two_lines_give(tmp_path, form):
    forecast = load(tmp_path, omm_lines(form, NORAD_CAT_ID=800_000_001), "800000001")
    assert forecast.target.ilrs == "1200601"
    assert apart_m(forecast, LARES, START, [0, 1e6]).max() < 0.001


@pytest.mark.parametrize("name", ["sample_omm.csv", "sample_omm.xml"])
def test_real_omms_agree_with_the_sgp4_package(name):
    path, theirs = shared(f"data/tle/{name}"), Satrec()
    with path.open() as file:
        omm.initialize(theirs, next((omm.parse_csv if "csv" in name else omm.parse_xml)(file)))
    ours = Catalog([path]).find("vanguard 1").orbits[0].record
    assert ours.sgp4_tsince(9000)[1] == pytest.approx(theirs.sgp4_tsince(9000)[1], abs=1e-7)


def test_an_omm_as_a_spreadsheet_saves_it(tmp_path):
    heading, row = (line.replace(",", ";") for line in omm_lines("csv"))
    row = row.replace(".", ",").replace("38,9", "38.9").replace("38077", "38077,0")
    assert apart_m(load(tmp_path, ["sep=;", heading, row], "38077"), LARES, START, [0]) < 0.001


def test_a_real_laser_orbit_at_half_its_rate_gives_the_positions_left_out(tmp_path):
    path = shared("data/slr-matched/network-2026-04/sp3/nsgf.orb.lageos1.260418.v80.sp3.gz")
    lines = read_lines(path)
    body = next(at for at, line in enumerate(lines) if line[0] == "*")
    half = [line for at in range(body, body + 900, 6) for line in lines[at : at + 2]]
    whole, thinned = Catalog([path]).find(None), load(tmp_path, [*lines[:body], *half, "EOF"])
    errors_m = apart_m(whole, thinned, whole.spans()[0][0], np.arange(13, 280, 2) * 120)
    assert errors_m.mean() < 0.001  # the file itself is rounded to 1 mm on each axis


def test_a_bad_omm_does_not_cost_the_next(tmp_path):
    lines = omm_lines("csv") + omm_lines("csv", NORAD_CAT_ID=7, ECCENTRICITY=1)[1:]
    catalog = Catalog([write(tmp_path / "a", lines)])
    assert catalog.find("38077")
    with pytest.raises(FileError, match="line 3: no orbit has"):
        catalog.find("7")


def oem_lines(tmp_path, step_s=60, count=30):
    orbit = NumericalOrbit(LARES.target, START, *state_of(LARES, START))
    times_s = np.arange(float(count)) * step_s
    write_oem(tmp_path / "made", LARES.target, START, times_s, *orbit.states(START, times_s))
    return orbit, (tmp_path / "made").read_text().splitlines()


@pytest.mark.parametrize(("step_s", "count"), [(60, 30), (3600, 12), (600, 2), (1, 1)])
def test_an_oem_reads_back_however_sparse(tmp_path, step_s, count):
    orbit, lines = oem_lines(tmp_path, step_s, count)
    forecast = load(tmp_path, lines)
    assert forecast.target == LARES.target
    assert apart_m(forecast, orbit, START, np.linspace(0, 600, 50)).max() < 0.002


def test_an_oem_is_used_only_where_it_says_and_warns_if_cut_short(tmp_path):
    lines = oem_lines(tmp_path)[1]
    lines.insert(12, "USEABLE_START_TIME = 2014-238T16:05:00")
    catalog = Catalog([write(tmp_path / "a", lines[:-5])])
    assert catalog.find(None).spans() == [(START.plus(300), START.plus(24 * 60))]
    assert "may be cut short" in catalog.doubts[0]


def test_a_mistyped_year_in_an_oem_is_a_gap_and_not_years_of_integration(tmp_path):
    lines = oem_lines(tmp_path)[1]
    lines[-1] = lines[-1].replace("2014", "2041", 1)
    assert load(tmp_path, lines).spans() == [(START, START.plus(28 * 60))]
    with pytest.raises(FileError, match="no two useable states within a day"):
        load(tmp_path, [*OEM[:-1], lines[-1]])


def test_an_oem_as_xml(tmp_path):
    orbit, lines = oem_lines(tmp_path)
    keys = "EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"
    xml = ["<oem><body><segment><metadata>"]
    xml += ["<{0}>{1}</{0}>".format(*line.split(" = ")) for line in lines[6:13]]
    xml.append("</metadata><data>")
    for row in lines[15:]:
        cells = (f"<{k}>{v}</{k}>" for k, v in zip(keys, row.split(), strict=True))
        xml.append(f"<stateVector>{''.join(cells)}</stateVector>")
    forecast = load(tmp_path, [*xml, "</data></segment></body></oem>"], "2012-006A")
    assert apart_m(forecast, orbit, START, [777]) < 0.001


def test_every_other_state_of_nasas_hourly_iss_ephemeris_is_found_from_the_rest(tmp_path):
    path = shared("data/ccsds/oem/ISS.resampled.truncated.txt")
    lines, whole = path.read_text().splitlines(), Catalog([path]).find("1998-067A")
    thinned, start = load(tmp_path, lines[:-25] + lines[-25::2]), whole.spans()[0][0]
    assert apart_m(thinned, whole, start, [3600, 10_800, 18_000]).max() < 100


@pytest.mark.parametrize(
    ("frame", "state_km"),
    [
        ("GCRF", (5102.508958, 6123.011401, 6378.136928, -4.74322016, 0.79053650, 5.53375528)),
        ("EME2000", (5102.5096, 6123.01152, 6378.1363, -4.7432196, 0.7905366, 5.53375619)),
        (
            "TEME",
            (5094.1801621, 6127.6446595, 6380.3445327, -4.746131487, 0.785818041, 5.531931288),
        ),
        ("TOD", (5094.5147804, 6127.3664612, 6380.3445328, -4.746088567, 0.786077222, 5.531931288)),
        ("MOD", (5094.0283745, 6127.8708164, 6380.2485164, -4.746263052, 0.786014045, 5.531790562)),
    ],
)
def test_a_state_in_each_frame_of_vallados_example(tmp_path, frame, state_km):
    # Fundamentals of Astrodynamics and Applications, example 3-15. His EME2000 is FK5's, and his
    # UT1 is 0.5 ms from today's table.
    (orbit,) = load(tmp_path, state_lines(state_km, frame, "2004-04-06T07:51:28.386009")).orbits
    (xyz_m,), (velocity_m_s,) = orbit.states(orbit.epoch, NOW)
    assert xyz_m == pytest.approx([-1033479.3830, 7901295.2754, 6380356.5958], abs=1)
    assert velocity_m_s == pytest.approx([-3225.636520, -2872.451450, 5531.924446], abs=0.001)


def test_a_row_of_json_is_a_state(tmp_path):
    xyz_m, velocity_m_s = (each.tolist() for each in state_of(LARES, START))
    row = {
        "target": "x",
        "norad": 9,
        "time": str(START),
        "xyz_m": xyz_m,
        "velocity_m_s": velocity_m_s,
    }
    forecast = load(tmp_path, [json.dumps({"kind": "other"}), json.dumps(row)], "9")
    assert apart_m(forecast, LARES, START, [0]) < 1e-6


def test_a_state_ends_at_its_manoeuvre(tmp_path):
    forecast = load(tmp_path, state_lines(MAN_EPOCH_IGNITION="2014-08-26T17:00:00"))
    assert forecast.spans()[0][1] == START.plus(3600)


def test_formats_with_different_ids_meet_in_one_forecast(tmp_path):
    write(tmp_path / "named", state_lines())
    write(tmp_path / "cospar", state_lines(OBJECT_NAME="other", OBJECT_ID="2012-006A"))
    write(tmp_path / "precise", sp3_lines())
    catalog = Catalog([tmp_path, DEMO_TLE])
    assert len(catalog.forecasts) == 6
    assert len(catalog.find("lares").orbits) == 3
    assert catalog.find("8820").for_pass(START.plus(900), START.plus(999)).provenance.kind == "sp3"


@given(st.integers(1957, 2056), st.integers(1, 999), st.text("ABHJNPZ", min_size=1, max_size=3))
def test_cospar_ids_come_back(year, launch, piece):
    assert cospar_id(ilrs_id(f"{year}-{launch:03}{piece}")) == f"{year}-{launch:03}{piece}"


def test_a_catalogues_prn_answers_to_the_gnss_id():
    assert Target("GPS BIIRM-6 (PRN 07)").has_name("G07")
    assert Target("R07").has_name("r7")
    assert not Target("GSAT0207 (PRN E07)").has_name("G07")


def test_rinex_2_and_3_read_alike(tmp_path):
    two, three = (load(tmp_path, navigation_lines(version), "G07") for version in (2, 3))
    assert three.spans() == [(START.plus(-16 - 8100), START.plus(7200 - 16 + 8100))]
    assert apart_m(two, three, START, [0, 3000, 9000]).max() == 0
    radius_m = np.linalg.norm(three.positions_m(START.plus(-16), NOW))
    assert radius_m == pytest.approx(5153.7**2 * 0.99, abs=0.001)


def test_nothing_is_carried_into_an_unhealthy_time(tmp_path):
    forecast = load(tmp_path, navigation_lines(hours=(16, 17), health=(0, 63)))
    assert forecast.spans()[0][1] == START.plus(3600 - 16)


def test_another_satellites_message_is_left_out(tmp_path):
    lines = navigation_lines(hours=(14, 16, 18), slips=(0, 2, 0))
    catalog = Catalog([write(tmp_path / "a", lines)])
    assert "is of some other satellite" in catalog.doubts[0]
    assert apart_m(catalog.find(None), load(tmp_path, navigation_lines()), START, [0]) < 0.01


@cache
def samples():
    forms = [omm_lines(form) for form in ("json", "csv", "text", "xml")]
    return [sp3_lines(count=12), navigation_lines(2), navigation_lines(), state_lines(), *forms]


def changed(lines, old, new):
    assert old in "\n".join(lines)
    return "\n".join(lines).replace(old, new, 1).split("\n")


@pytest.mark.parametrize(
    ("sample", "change", "cause"),
    [
        (0, -5, "line 26: the file is cut short"),
        (0, ("UTC", "XYZ"), "line 4: the time system 'XYZ' is unknown"),
        (0, ("ITR20", "J2000"), "line 1: the frame J2000 is not Earth-fixed"),
        (0, ("16  4", "16  1"), "line 11: this epoch is not later"),
        (2, -3, "line 15: the message is cut short"),
        (2, 1, "its header does not end"),
        (2, (" 5.1537", "x5.1537"), "line 5: .* is not a number"),
        (2, ("3.00", "5.00"), "line 1: RINEX version 5.00 is unknown"),
        (3, -1, "Z_DOT is missing"),
        (3, ("ITRF", "RTN"), "line 3: REF_FRAME: 'RTN' is not one of"),
        (3, ("REF", "CENTER_NAME = MARS\nREF"), "line 3: .* this is about MARS"),
        (3, ("REF", "TIME_SYSTEM = MET\nREF"), "line 2: EPOCH: the time system 'MET'"),
        (3, ("\nY =", " [m]\nY ="), "line 4: the units are km"),
        (3, ("\nY =", "e3\nY ="), "line 4: .*the units are km"),
        (4, -1, "the JSON is damaged or cut short"),
        (4, -3, "line 12: the JSON is damaged or cut short"),
        (5, ("38077,", ""), "line 2: the row has 10 of 11 columns"),
        (6, ("EPOCH", "MEAN_ELEMENT_THEORY = DSST\nEPOCH"), "these elements are for DSST"),
        (7, -1, "the XML is damaged or cut short"),
        (7, ("<ndm>", '<!DOCTYPE a [<!ENTITY b "c">]><ndm>'), "line 2: XML entities"),
    ],
)
def test_a_bad_file_names_its_line_and_cause(tmp_path, sample, change, cause):
    lines = samples()[sample]
    with pytest.raises(FileError, match=cause):
        load(tmp_path, lines[:change] if isinstance(change, int) else changed(lines, *change))


def damage(data, lines):
    lines, row = list(lines), data.draw(st.integers(0, len(lines) - 1))
    at, junk = data.draw(st.integers(0, len(lines[row]))), st.text('0129 .-+eE=<[",\n²', max_size=6)
    lines[row] = lines[row][:at] + data.draw(junk) + lines[row][at + data.draw(st.integers(0, 9)) :]
    return lines


@settings(max_examples=200)
@given(st.data())
def test_damage_gives_only_a_named_error(tmp_path, data):
    path = write(tmp_path / "a", damage(data, data.draw(st.sampled_from([*samples(), OEM]))))
    with suppress(StationError):
        assert list(summarise(path))
    with suppress(StationError):
        orbit = Catalog([path]).forecasts[0].orbits[0]
        assert np.isfinite(orbit.positions_m(orbit.provenance.epoch, NOW + 60)).all()
