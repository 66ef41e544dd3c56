"""The commands, against the reference values in ../shared/cases."""

import json

import pytest

from stationd.earth.instant import Instant
from stationd.earth.site import separation_deg
from tests.support import refusal, rows, shared, write

C = 299_792_458


def arguments(case, tmp_path):
    path = (
        write(tmp_path / "a.tle", case["tle"])
        if "tle" in case
        else shared("data") / case["predictions"]
    )
    return ["--predictions", path, "--site", ",".join(map(str, case["site"]))]


@pytest.mark.parametrize("index", range(7))
def test_looks(index, tmp_path):
    looks = json.loads(shared("cases/looks.json").read_text())
    case = looks["cases"][index]
    times = [word for row in case["rows"] for word in ("--at", row["time"])]
    weather = ",".join(map(str, looks["weather"]))
    ours = rows("ephemeris", *arguments(case, tmp_path), *times, "--weather", weather)
    # Each limit is within three times the figure in docs/figures.md.
    range_m, height_m, angle_as, rate_m_s = (
        (2, 0.006, 0.5, 0.01) if "tle" in case else (1.2e-5, 1.2e-4, 8e-5, 1.5e-4)
    )
    for got, want in zip(ours, case["rows"], strict=True):
        assert got["time"] == want["time"]
        assert got["range_m"] == pytest.approx(want["range_m"], abs=range_m)
        assert got["height_m"] == pytest.approx(want["height_m"], abs=height_m)
        assert got["range_rate_m_s"] == pytest.approx(want["range_rate_m_s"], abs=rate_m_s)
        assert got["troposphere_m"] == pytest.approx(want["troposphere_m"], abs=2.5e-5)
        for keys in ("az_deg", "el_deg"), ("lon_deg", "lat_deg"):
            apart_deg = separation_deg(*(row[key] for row in (got, want) for key in keys))
            assert apart_deg * 3600 < angle_as
        extra_s = [row["flight_s"] - 2 * row["range_m"] / C for row in (got, want)]
        assert extra_s[0] == pytest.approx(extra_s[1], abs=0.5e-12)


@pytest.mark.parametrize("index", range(9))
def test_passes(index, tmp_path):
    case = json.loads(shared("cases/passes.json").read_text())[index]
    window = "--from", case["from"], "--to", case["to"], "--min-el", case["min_el_deg"]
    command = ["passes", *arguments(case, tmp_path), *window]
    if case["expect_error"]:
        assert f"{case['tle'][0]}, of 2025-02-27T02:58:40Z, fail" in refusal(*command)
        return
    for got, want in zip(rows(*command), case["passes"], strict=True):
        rise, top, end = (Instant.parse(got[key]) for key in ("rise", "culmination", "set"))
        assert abs(rise.since(Instant.parse(want["rise"]))) < 0.05
        assert abs(end.since(Instant.parse(want["set"]))) < 0.05
        assert rise <= top <= end
        assert got["max_el_deg"] == pytest.approx(want["max_el_deg"], abs=0.0025)
