import csv

import pytest

from stationd.doppler.curve import doppler_shift_hz
from tests.orbits.samples import START, state_lines
from tests.support import DEMO_TLE, GRAZ_TEXT, cli, refusal, rows, write

EVENING = "--site", GRAZ_TEXT, "--from", START, "--to", "2014-08-26T22:00"


def test_visible_passes_over_a_mask_as_csv_and_as_a_plot(tmp_path):
    named = DEMO_TLE.read_text().replace("\nLARES", '\n=$\\LARES$, "x"')
    command = "passes", "--predictions", write(tmp_path / "a.tle", [named]), *EVENING
    command += "--min-el", 10, "--mask", write(tmp_path / "mask", ["20,5", "180,5", "340,25"])
    every = rows(*command)
    printed = cli(*command, "--visible", "--csv", "--plot", tmp_path / "sky.svg").stdout
    seen = list(csv.DictReader(printed.splitlines()))
    assert [row["rise"] for row in seen] == [row["rise"] for row in every if row["visible"]]
    assert 0 < len(seen) < len(every)
    assert list(seen[0]) == list(every[0])
    assert (seen[0]["target"], seen[0]["twilight"]) == ('\'=$\\LARES$, "x"', "nautical")
    unmasked = rows(*command[:-2], "--target", 38077)[1]
    assert unmasked["rise"] < seen[0]["rise"] < seen[0]["set"] == unmasked["set"]
    assert "STARLETTE" in (tmp_path / "sky.svg").read_text()


def test_the_model_is_chosen_by_name(tmp_path):
    command = "ephemeris", "--predictions", write(tmp_path / "a", state_lines()), *EVENING
    euler = rows(*command, "--model", "euler")
    mean = list(csv.DictReader(cli(*command, "--model", "mean", "--csv").stdout.splitlines()))
    assert 1 < abs(euler[-1]["xyz_m"][0] - float(mean[-1]["x_m"])) < 3000
    assert "choose one of auto, euler" in refusal(*command, "--model", "sgp4", code=2)


def test_doppler_is_high_on_the_way_in_and_only_falls():
    assert 437e6 + doppler_shift_hz(437e6, -7000) == pytest.approx(437_010_204, abs=1)
    assert 145.9e6 - doppler_shift_hz(145.9e6, -7000) == pytest.approx(145_896_593, abs=1)
    span = "--from", "2014-08-26T16:50", "--to", "2014-08-26T17:06", "--frequency-hz", 437e6
    table = rows("ephemeris", "--predictions", DEMO_TLE, "--target", "lares", *EVENING[:2], *span)
    shifts_hz = [row["doppler_hz"] for row in table]
    assert shifts_hz == sorted(shifts_hz, reverse=True)
    assert shifts_hz[0] > 0 > shifts_hz[-1]
