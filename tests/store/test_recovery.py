import json
import random
import shutil
from dataclasses import replace

import pytest

from stationd.control.features.laser import products as laser_products
from stationd.control.results import recovery
from stationd.earth.instant import Instant
from stationd.errors import FileError
from stationd.formats import text
from stationd.store import receipts
from stationd.store.folder import PassPlace, claim
from tests.crashes import contents, counted, filed, journalled, records
from tests.support import LARES_HIGH, ROOT, refusal, rows, simulate

KEPT = ROOT / "tests/store/v1"
NAME = "20140826_165600_lares"
WHOLE = KEPT / f"journal/{NAME}.journal"


def holding(folder, data):
    place = PassPlace(folder, NAME)
    place.journal.parent.mkdir(parents=True, exist_ok=True)
    place.journal.write_bytes(data)
    return place


def test_version_1_gives_its_pass_again_and_only_once(tmp_path):
    shutil.copytree(KEPT, tmp_path, dirs_exist_ok=True)
    place = PassPlace(tmp_path, NAME)
    receipt = receipts.read_receipt(place)
    assert (len(receipt.files), receipt.end) == (3, Instant.parse("2014-08-26T16:56:10Z"))
    *_, summary = rows("recover", tmp_path)  # its products are missing
    assert filed(tmp_path) == journalled(tmp_path)
    assert (summary["kind"], summary["counts"]) == ("pass", 5)
    assert summary["events"] == len(filed(tmp_path)) > 50
    before = contents(tmp_path)
    assert recovery.recover(place) is None
    assert contents(tmp_path) == before


def test_later_versions_are_refused_and_the_other_passes_are_finished(tmp_path):
    place = holding(tmp_path, WHOLE.read_bytes())
    later = place.journal.with_name("0.journal")
    later.write_bytes(WHOLE.read_bytes().replace(b"journal 1", b"journal 2"))
    assert f"{later}: this journal is of a later version" in refusal("recover", tmp_path)
    assert filed(tmp_path)
    place.receipt.write_text('{"v": 2}')
    with pytest.raises(FileError, match="receipt is of a later version"):
        recovery.recover(place)


@pytest.mark.parametrize("count", [25, pytest.param(1000, marks=pytest.mark.long)])
def test_a_journal_cut_anywhere_gives_each_of_its_events_once(tmp_path, count):
    data, chance = WHOLE.read_bytes(), random.Random(count)
    first_stop = next(end for kind, _, end in records(WHOLE) if kind == 4)
    cuts = [0, 7, 19, 30, first_stop, len(data) - 1, *chance.sample(range(len(data)), count)]
    for cut in cuts:
        # Some file systems leave zeros where the lost writes were.
        zeros = bytes(chance.choice([0, 4096]))
        place = holding(tmp_path / str(cut), data[:cut] + zeros)
        receipt = recovery.finish(place).receipt
        assert filed(place.data_dir) == journalled(place.data_dir), cut
        assert not receipt.damaged, cut
        assert set(counted(place.data_dir).values()) <= {1}


def test_a_broken_pass_with_no_calibration_is_not_marked_good(tmp_path):
    place = holding(tmp_path, WHOLE.read_bytes()[:-1])
    recovery.recover(place)
    assert "broken off before any calibration" in next(place.products.glob("*.npt")).read_text()


@pytest.mark.parametrize("offset", [2, 3, 4, 12])
def test_damage_in_the_middle_is_told_from_a_crash(tmp_path, offset):
    data = bytearray(WHOLE.read_bytes())
    data[[end for *_, end in records(WHOLE)][-12] + offset] ^= 0x40
    assert recovery.recover(holding(tmp_path, data)).damaged
    assert filed(tmp_path) == journalled(tmp_path)


@pytest.mark.parametrize("renames", range(4))
def test_a_crash_among_the_products_is_made_good(tmp_path, monkeypatch, renames):
    place, done, rename = holding(tmp_path, WHOLE.read_bytes()), [], text.Path.replace
    recovery.recover(place)
    expected = contents(tmp_path)
    shutil.rmtree(place.products)
    place.receipt.unlink()

    def crash(path, target):
        if len(done) == renames:
            shutil.copytree(tmp_path, tmp_path.with_name(f"crashed{renames}"))
        done.append(rename(path, target))

    with monkeypatch.context() as patch:
        patch.setattr(text.Path, "replace", crash)
        recovery.recover(place)
    crashed = replace(place, data_dir=tmp_path.with_name(f"crashed{renames}"))
    assert any(name.endswith(".part") for name in contents(crashed.data_dir))
    recovery.recover(crashed)
    found = contents(crashed.data_dir)
    assert found.keys() == expected.keys()
    assert all(found[name] == expected[name] for name in found if name.startswith("passes"))


def test_a_fault_in_the_reduction_is_an_error_that_names_the_journal(tmp_path, monkeypatch):
    monkeypatch.setattr(laser_products, "reduce_events", lambda *_: 1 / 0)
    with pytest.raises(FileError, match=f"{NAME}.journal: cannot be reduced"):
        recovery.recover(holding(tmp_path, WHOLE.read_bytes()))


def test_a_journal_from_under_other_leap_seconds_is_not_misdated(tmp_path):
    place = holding(tmp_path, WHOLE.read_bytes())
    place.journal.rename((other := replace(place, name="20140826_165559_lares")).journal)
    with pytest.raises(FileError, match="another table of leap seconds"):
        recovery.recover(other)


def test_a_folder_in_use_or_absent_is_refused(tmp_path):
    with claim(tmp_path):
        assert "a daemon is using it" in refusal("recover", tmp_path)
    assert "No such file" in refusal("recover", tmp_path / "absent")


def test_the_daemon_finishes_a_broken_pass_and_takes_it_up_again(tmp_path):
    place = holding(tmp_path, WHOLE.read_bytes()[:-500])
    heard = simulate(tmp_path, Instant.parse(LARES_HIGH).plus(15).iso(0), duration_s=10)
    broken, resumed = heard.of("pass")
    assert broken["end"] < resumed["start"]
    assert min(broken["returns"], resumed["returns"]) > 30
    assert len(heard.of("normal-point", final=True)) == 2
    assert filed(tmp_path) == journalled(tmp_path)
    # An archive keeps one file of a name.
    assert len({path.name for path in tmp_path.rglob("*.frd")}) == 2
    assert json.loads(place.receipt.read_text())["unsent"] == []
    assert len(simulate(tmp_path, "2014-08-26T16:58:00Z", duration_s=1).of("pass")) == 1
