"""The Python API gives what the commands give."""

import asyncio
import doctest
import json
import pydoc
import shutil
import subprocess
import sys
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

import stationd
from tests.support import DEMO_TLE, GRAZ, GRAZ_TEXT, LARES_HIGH, ROOT, rows, shared, write

DAY = "2014-08-26"
WHERE = "--predictions", DEMO_TLE, "--site", GRAZ_TEXT
pytestmark = pytest.mark.filterwarnings("ignore::stationd.StationWarning")


def as_json(*tables):
    return [json.loads(json.dumps(row)) for table in tables for row in table.to_dicts()]


def python(script, folder):
    (folder / "script.py").write_text(script)
    command = [sys.executable, "script.py"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.fixture(scope="module")
def found():
    return stationd.passes(DEMO_TLE, GRAZ, start=DAY, min_el_deg=20)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Made as in a notebook, where an event loop is already running."""

    async def cell():
        out = tmp_path_factory.mktemp("api")
        return stationd.simulate(target=38077, start=LARES_HIGH, duration=50, site=GRAZ, out=out)

    return asyncio.run(cell())


def test_the_manuals_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testfile(str(ROOT / "docs/python.md"), False, encoding="utf-8")
    assert (failed, tried > 15) == (0, True)


def test_names_are_listed_before_they_are_loaded(tmp_path):
    script = "import sys, stationd\nprint('passes' in dir(stationd), 'numpy' in sys.modules)"
    assert python(script, tmp_path) == "True False\n"
    assert all(hasattr(stationd, name) for name in stationd.__all__)
    assert "min_el_deg" in pydoc.render_doc(stationd.passes)


def test_passes_are_the_commands(found):
    assert len(found) > 20
    assert as_json(found) == rows("passes", *WHERE, "--from", DAY, "--min-el", 20)


@pytest.mark.parametrize(
    "given",
    [
        {"site": GRAZ_TEXT, "start": datetime(2014, 8, 26)},
        {"site": np.array([47.0671, 15.4934, 539.4]), "start": np.datetime64(DAY)},
        {"start": datetime(2014, 8, 26, 2, tzinfo=timezone(timedelta(hours=2)))},
        {"start": stationd.Instant.parse(DAY), "predictions": [str(DEMO_TLE)]},
        {"predictions": stationd.load_predictions(DEMO_TLE.parent.glob("*.tle"))},
    ],
)
def test_each_form_of_an_argument_means_the_same(found, given):
    usual = {"predictions": DEMO_TLE, "site": GRAZ, "start": DAY, "min_el_deg": 20}
    assert list(stationd.passes(**usual | given)) == list(found)


@pytest.mark.parametrize(
    ("given", "kind", "text"),
    [
        ({"end": "2014-08-01"}, stationd.StationError, "`end`: it must be after `start`"),
        ({"start": 5}, TypeError, "`start` must be"),
        ({"min_el_deg": "5"}, TypeError, "`min_el_deg` must be a number"),
        ({"site": (47, 15)}, stationd.StationError, "`site`: "),
        ({"site": None}, TypeError, "`site` must be"),
        ({"site": 7839}, stationd.StationError, "needs a `sites` file"),
        ({"predictions": []}, stationd.StationError, "`predictions`: "),
        ({"predictions": 3}, TypeError, "`predictions` must be a path"),
        ({"predictions": "a--to b.tle"}, stationd.StationError, "a--to b.tle"),
        ({"max_tle_age": -1}, stationd.StationError, "`max_tle_age`: "),
    ],
)
def test_a_bad_argument_is_named_as_in_python(given, kind, text):
    with pytest.raises(kind, match=text):
        stationd.passes(**{"predictions": DEMO_TLE, "site": GRAZ, "start": DAY} | given)


def test_warnings_point_at_the_caller_and_names_stay_text(tmp_path, capsys):
    lines = DEMO_TLE.read_text().replace("LARES", "<b>x</b>").replace("109.8248", "109.8249")
    (path := tmp_path / "odd.tle").write_text(lines)
    with pytest.warns(stationd.StationWarning, match="left out") as caught:
        result = stationd.passes(path, GRAZ, start=DAY, target=38077)
    assert [(str(w.message), w.filename) for w in caught] == [(result.warnings[0], __file__)]
    assert capsys.readouterr() == ("", "")
    for html in result._repr_html_(), result[0]._repr_html_():
        assert "&lt;b&gt;x" in html
        assert "<b>" not in html


def test_columns_hold_the_rows_values(found):
    array = np.asarray(found)
    assert array["max_el_deg"].tolist() == [each.max_el_deg for each in found]
    assert array["rise"][3] == np.datetime64(found[3].rise.iso(9)[:-1])
    assert np.isnat(found.shadow_entry).tolist() == [not each.shadow_entry for each in found]
    assert found[:0].to_numpy().dtype.names == array.dtype.names
    assert len(repr(found).splitlines()) == 23


def test_rows_are_selected_as_in_numpy(found):
    high = [each for each in found if each.max_el_deg > 50]
    assert 0 < len(high) < len(found)
    assert list(found[found.max_el_deg > 50]) == high
    assert list(found[[2, 0]]) == [found[2], found[0]]
    assert (found[:0].columns, found == found[:], found == found[1:]) == (
        found.columns,
        True,
        False,
    )
    span = {"start": found[0].rise, "end": found[0].set, "step": np.timedelta64(1, "m")}
    table = stationd.ephemeris(DEMO_TLE, GRAZ, target=found[0].target, **span)
    assert table[1].time.since(table[0].time) == 60
    assert table[table.el_deg > 25].to_dicts() == [e for e in table.to_dicts() if e["el_deg"] > 25]


def test_an_instant_as_a_datetime():
    when = stationd.Instant.parse("2016-12-31T23:59:59.2500004Z")
    assert when.to_datetime() == datetime(2016, 12, 31, 23, 59, 59, 250_000, UTC)
    assert when.plus(1).to_datetime() == datetime(2017, 1, 1, 0, 0, 0, 250_000, UTC)


def test_what_is_given_for_a_path_by_mistake_is_named(found):
    with pytest.raises(stationd.StationError, match=r"glob\.glob"):
        stationd.reduce("passes/*/*.frd")
    with pytest.raises(stationd.ArgumentError, match="not its contents"):
        stationd.load_predictions(DEMO_TLE.read_text())
    with pytest.raises(TypeError, match="not Passes"):
        stationd.reduce(found)


def test_a_fault_that_would_come_after_the_run_is_a_warning(tmp_path):
    faults = write(tmp_path / "faults.toml", ["[[faults]]", 'kind = "cloud"', "at_s = 2000"])
    options = {"target": "lares", "start": LARES_HIGH, "duration": 3, "out": tmp_path}
    assert "cloud fault comes after" in stationd.simulate(faults=faults, **options).warnings[0]
    faults.write_text(faults.read_text().replace("cloud", "stal"))
    with pytest.raises(stationd.StationError, match=r"there is no 'stal'; choose from .*stall"):
        stationd.simulate(faults=faults, **options)


def test_a_data_frame(found):
    pandas = pytest.importorskip("pandas")
    frame = found.to_pandas()
    assert list(frame) == list(found[0].to_dict())
    assert frame["set"][1] == pandas.Timestamp(found[1].set.iso(9))
    table = stationd.ephemeris(DEMO_TLE, GRAZ, target="lares", at=found.rise[:2])
    assert list(table.to_pandas()["xyz_m"][1]) == table[1].xyz_m


def test_a_missing_extra_is_named(found, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(stationd.StationError, match="pip install pandas"):
        found.to_pandas()


def test_an_ephemeris_is_the_commands():
    end = "2014-08-26T17:00"
    given = {"step": timedelta(minutes=1), "weather": (950, 288, 60), "frequency_hz": 435e6}
    table = stationd.ephemeris(DEMO_TLE, GRAZ, target="lares", start=LARES_HIGH, end=end, **given)
    flags = "--target=lares", "--weather=950,288,60", "--frequency-hz=435e6"
    expected = rows("ephemeris", *WHERE, "--from", LARES_HIGH, "--to", end, *flags)
    assert [each.to_dict() for each in table] == expected
    assert table[1:3].doppler_hz.tolist() == [row["doppler_hz"] for row in expected[1:3]]


def test_reduce_gives_the_commands_rows_and_the_daemons_points(run, tmp_path):
    files = run.paths(".frd")
    reduced = stationd.reduce(files, DEMO_TLE, site=GRAZ, out=tmp_path / "points.npt")
    assert as_json(reduced[0].normal_points, reduced) == rows("reduce", *files, *WHERE)
    assert len(reduced.normal_points) == len(run[0].normal_points) > 0
    assert (tmp_path / "points.npt").read_text().count("\n11 ") == len(reduced.normal_points)
    assert reduced.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_bad_file_costs_only_itself(run, tmp_path):
    with pytest.warns(stationd.StationWarning, match="absent.frd"):
        reduced = stationd.reduce([tmp_path / "absent.frd", *run.paths(".frd")])
    assert (len(reduced), len(reduced.errors)) == (1, 1)
    with pytest.raises(stationd.StationError, match=r"absent\.frd"):
        stationd.reduce(tmp_path / "absent.frd")


@pytest.mark.parametrize(
    ("command", "suffix"), [("identify", ".tdm"), ("fix orbit", ".frd"), ("fix satellite", ".frd")]
)
def test_fixes_are_the_commands(run, command, suffix):
    files = run.paths(suffix)
    result = getattr(stationd, command.replace(" ", "_"))(files, DEMO_TLE, site=GRAZ)
    assert as_json(result) == rows(*command.split(), *files, *WHERE)
    assert len(result.to_numpy()) == len(result) > 0
    assert "LARES" in repr(result)
    assert len(result.plot().axes) >= 2


def test_a_stations_fix_is_the_commands():
    folder = shared("data/slr-matched/network-2026-04")
    files = sorted(folder.glob("np/lageos1_2026042[0-4]*"))
    orbit = folder / "sp3/nsgf.orb.lageos1.260425.v80.sp3.gz"
    fixes = stationd.fix_station(files, orbit, station=7090, near=(-29, 115.3, 240))
    flags = "--station=7090", "--near=-29,115.3,240", "--passes"
    expected = rows("fix", "station", *files, "--predictions", orbit, *flags)
    assert as_json(fixes, fixes.pass_list) == expected
    assert fixes.ellipse.semi_major_m == expected[0]["ellipse"]["semi_major_m"]


UNGUARDED = """
import signal, sys, threading
import structlog
import stationd

bound = []
sys.addaudithook(lambda event, args: event == "socket.bind" and bound.append(args[1]))
import zmq
zmq.Socket.bind = lambda _, endpoint: bound.append(endpoint)
signal.signal(signal.SIGTERM, mine := lambda *_: None)
run = stationd.simulate(target="lares", start="2014-08-26T16:56", duration=20)
ports = [each for each in bound if not str(each).endswith("ctl.sock")]
print(len(run), ports, signal.getsignal(signal.SIGTERM) is mine, structlog.is_configured())

threading.Timer(0.5, signal.pthread_kill, (threading.get_ident(), signal.SIGINT)).start()
try:
    stationd.simulate(target="lares", duration="1d", speed=2)
except KeyboardInterrupt:
    print("interrupted")
"""


@pytest.mark.long
def test_a_plain_script_simulates_leaves_nothing_behind_and_can_be_interrupted(tmp_path):
    assert python(UNGUARDED, tmp_path) == "1 [] True False\ninterrupted\n"
