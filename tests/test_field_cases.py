"""Things that have gone wrong at real stations, and the tests that guard against each.

`pytest $(python -m tests.test_field_cases 15)` runs those of one case.
"""

import re
import subprocess
import sys
from itertools import chain

import pytest

from stationd.earth.orientation import parse_eop_table
from stationd.errors import FileError
from tests.support import DEMO_TLE, GRAZ_TEXT, LARES_HIGH, ROOT

PASSES = "pointing/test_against_orekit:passes"
CASES = {
    "1 azimuth wraps through north": [
        "pointing/test_route:the_wrap_is_chosen_before_a_pass_through_north",
        "pointing/test_route:a_pass_that_ends_just_past_a_stop_waits_there",
    ],
    "2 zenith keyhole": [
        "pointing/test_route:a_keyhole_is_crossed_by_turning_early",
        "control/test_station:in_the_zenith_keyhole_the_laser_waits_for_the_mount",
    ],
    "3 horizon mask": [
        "pointing/test_mask:the_limit_is_the_higher_of_floor_and_mask",
        "control/test_mounts:parking_and_manual_moves_go_round_the_sun_and_over_the_roof",
    ],
    "4 GS-232 dialects": [
        "drivers/test_wire_formats:every_gs232_dialect_means_the_same_and_each_command_has_one_return"
    ],
    "5 absent controller": [
        "drivers/test_ports:an_absent_controller_then_a_silent_one_then_one_pulled_in_mid_reply"
    ],
    "6 pass already in progress": [f"{PASSES}[0]"],
    "7 two-peak pass": [f"{PASSES}[1]"],
    "8 short high pass, grazing pass": [f"{PASSES}[2]", f"{PASSES}[3]"],
    "9 satellite that never sets": [
        f"{PASSES}[4]",
        "pointing/test_track:a_target_that_never_rises_has_no_passes",
    ],
    "10 decayed elements": [
        f"{PASSES}[5]",
        "pointing/test_mask:many_together_are_as_each_alone_and_one_failure_stops_no_other",
    ],
    "11 Alpha-5 numbers": [f"{PASSES}[6]", "formats/test_predictions:alpha_5"],
    "12 zero eccentricity": [f"{PASSES}[7]"],
    "13 Doppler sign": [
        "doppler/test_counts:an_approaching_downlink_is_heard_high",
        "cli/test_predict:doppler_is_high_on_the_way_in_and_only_falls",
    ],
    "14 Earth orientation offline": [
        "earth/test_earth:beyond_the_table_there_is_a_warning",
        "test_field_cases:a_bare_install_predicts_offline_and_names_the_extra_that_it_lacks",
        "test_field_cases:a_half_written_orientation_table_is_refused",
    ],
    "15 CRD pass across midnight": ["formats/test_crd:a_pass_across_midnight"],
    "16 lunar CPF legs": [
        "pointing/test_lunar:the_legs_are_kept_apart_and_both_make_the_round_trip"
    ],
    "17 CPF version 1 columns": ["formats/test_predictions:version_1_in_its_fixed_columns"],
    "18 serial unplug": [
        "drivers/test_conformance:a_mount_that_comes_back_is_read_first_and_gets_no_old_command",
        "control/test_instruments:a_mount_that_is_unplugged_in_a_pass_takes_it_up_again",
    ],
    "19 broker restart": [
        "bus/test_bus:a_broker_that_has_forgotten_everything_gets_each_retained_kind_again",
        "monitor/test_feed:a_subscriber_outlasts_its_broker",
    ],
    "20 slow ZeroMQ subscriber": [
        "bus/test_bus:a_subscriber_that_never_reads_loses_its_own_messages_and_holds_up_nothing"
    ],
    "21 fresh install": [
        "cli/test_installed:the_wheel",
        "cli/test_lowest_versions:the_lowest_declared_versions",
        "test_field_cases:a_bare_install_predicts_offline_and_names_the_extra_that_it_lacks",
    ],
}
BARE = """
import sys
sys.modules["matplotlib"] = None
def offline(event, _):
    assert event not in ("socket.connect", "socket.getaddrinfo"), "it went to the network"
sys.addaudithook(offline)
from contextlib import suppress
from stationd.cli.main import main
with suppress(SystemExit):
    main()
sys.argv += ["--plot", "sky.png"]
main()
"""


def test_each_case_has_its_tests():
    for each in chain(*CASES.values()):
        file, name = re.split(r"[:\[]", each)[:2]
        assert f"def test_{name}(" in (ROOT / f"tests/{file}.py").read_text(), each


def test_a_bare_install_predicts_offline_and_names_the_extra_that_it_lacks(tmp_path):
    where = "--predictions", DEMO_TLE, "--target", "LARES", "--site", GRAZ_TEXT
    window = "--from", LARES_HIGH, "--to", "2014-08-26T17:30Z"
    command = [sys.executable, "-c", BARE, "passes", *where, *window]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert "LARES" in done.stdout
    assert done.returncode == 1
    assert done.stderr.startswith("stationd: error: --plot needs matplotlib: pip install")


@pytest.mark.parametrize("lost", [3, 20])
def test_a_half_written_orientation_table_is_refused(lost, tmp_path):
    row = "2511{0} 610{0}.00 I  0.100000 0.000010  0.300000 0.000010  I 0.0512345"
    lines = [row.format(day) for day in (21, 22, 23)]
    assert len(parse_eop_table(lines, tmp_path).mjd) == 3
    with pytest.raises(FileError, match="line 3"):
        parse_eop_table([*lines[:2], lines[2][:-lost]], tmp_path)


if __name__ == "__main__":
    for each in list(CASES.values())[int(sys.argv[1]) - 1]:
        print("tests/" + each.replace(":", ".py::test_"))
