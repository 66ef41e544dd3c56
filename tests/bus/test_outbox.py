import json
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stationd.bus.messages import Parcel
from stationd.bus.outbox import Outbox
from stationd.errors import FileError
from tests.support import ROOT


def parcel(number, size=100):
    return Parcel(f"stationd/a'; --/{number}", str(number).encode().ljust(size), 1, False)


def numbers(outbox):
    return [int(each.payload) for _, each in outbox.oldest(10**6)]


def limit_pages(outbox, count):
    """SQLite then fails just as it does on a full disk."""
    outbox._db.execute(f"PRAGMA max_page_count = {count}")


@given(st.lists(st.sampled_from(["add", "add", "send", "ack", "fill", "free", "restart"])))
def test_it_is_a_queue_through_restarts_overflows_and_a_full_disk(steps):
    with tempfile.TemporaryDirectory() as folder:
        path, model, flying, count = Path(folder, "outbox"), [], [], 0
        outbox = Outbox(path, most_mb=0.05)
        for step in steps:
            if step == "add":
                new, count = range(count, count + 4), count + 4
                outbox.add([parcel(each, 5000) for each in new])
                model = [*model, *new][-10:]
            elif step == "send":
                flying = outbox.oldest(3)
            elif step == "ack":
                outbox.remove(flying)
                model = [each for each in model if parcel(each, 5000) not in dict(flying).values()]
            elif step == "fill":
                limit_pages(outbox, 1)
            else:
                limit_pages(outbox, 10**6)
                assert outbox.sync()
            if step == "restart":
                outbox.close()
                outbox, flying = Outbox(path, most_mb=0.05), []
            assert (numbers(outbox), len(outbox)) == (model, len(model))
        outbox.close()


def test_the_cap_warns_first_then_drops_the_oldest_and_bounds_the_file(tmp_path):
    with closing(Outbox(tmp_path / "outbox", most_mb=0.1)) as outbox:
        outbox.add([parcel(each) for each in range(800)])
        assert outbox.trouble is None
        outbox.add([parcel(800)])
        assert "80%" in outbox.trouble
        for start in range(801, 20_000, 100):
            outbox.add([parcel(each) for each in range(start, start + 100)])
        assert "dropped" in outbox.trouble
        assert (numbers(outbox), outbox.dropped) == (list(range(19_001, 20_001)), 19_001)
        outbox.sync()
        assert (tmp_path / "outbox").stat().st_size < 200_000
        outbox.remove(outbox.oldest(1000))
        assert outbox.trouble is None


def test_on_a_full_disk_it_says_so_and_is_not_called_safe(tmp_path):
    with closing(Outbox(tmp_path / "outbox")) as outbox:
        limit_pages(outbox, 1)
        outbox.add([parcel(1, 10_000)])
        assert not outbox.sync()
        assert "disk is full; messages wait in memory" in outbox.trouble


def test_a_file_that_opens_late_keeps_its_place_ahead(tmp_path):
    with closing(Outbox(tmp_path / "outbox")) as first:
        first.add([parcel(1), parcel(2)])
        second = Outbox(tmp_path / "outbox")
        second.add([parcel(3)])
        assert "locked" in second.trouble
    with closing(second):
        assert second.sync()
        assert numbers(second) == [1, 2, 3]


def test_a_damaged_file_is_set_aside(tmp_path):
    (tmp_path / "outbox").write_bytes(b"junk" * 2000)
    with closing(Outbox(tmp_path / "outbox")) as outbox:
        outbox.add([parcel(1)])
        assert outbox.sync()
        assert "set aside" in outbox.trouble
    assert (tmp_path / "outbox.damaged").read_bytes() == b"junk" * 2000


def test_version_1_opens_and_a_later_one_is_refused_untouched(tmp_path):
    path = Path(shutil.copy(ROOT / "tests/store/v1/outbox.sqlite", tmp_path))
    with closing(Outbox(path)) as outbox:
        parcels = [each for _, each in outbox.oldest(1000)]
    (summary,) = (each for each in parcels if each.topic == "stationd/sim/pass")
    assert json.loads(summary.payload)["target"] == "LARES"
    counts = [json.loads(each.payload)["seq"] for each in parcels if each.topic.endswith("doppler")]
    assert counts == [1, 2, 3, 4]
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")
    before = path.read_bytes()
    with pytest.raises(FileError, match="outbox is of a later version"):
        Outbox(path)
    assert path.read_bytes() == before
