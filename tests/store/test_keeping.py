"""Retention and upload."""

import asyncio
import shutil
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pytest

from stationd.bus.publisher import Publisher
from stationd.config.live import LiveConfig
from stationd.config.load import load_config
from stationd.config.outputs import UploadSection
from stationd.control.health.alarms import Alarms
from stationd.control.results.archiver import Archiver
from stationd.earth.instant import Instant
from stationd.runtime.clock import SetClock
from stationd.runtime.executor import InlineExecutor
from stationd.runtime.host import Host, RunMode
from stationd.runtime.logs import configure_logs
from stationd.store import retention
from stationd.store.folder import PassPlace
from stationd.store.receipts import Receipt, read_receipt, write_receipt
from tests.crashes import as_real, contents
from tests.support import DEMO_CONFIG, ROOT, Recording, run_virtual, write

NOW = Instant.parse("2014-08-27")
WHOLE = next((ROOT / "tests/store/v1/journal").iterdir())


def lay(folder, name, age_days, files=("a.npt",), **state):
    place = PassPlace(folder, name)
    for path in place.journal, *(place.products / each for each in files):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(bytes(1000))
    end = NOW.plus(-age_days * 86_400)
    write_receipt(place, Receipt(journal_bytes=1000, end=end, files=list(files), **state))
    return place


@pytest.fixture
def folder(tmp_path):
    lay(tmp_path, "0-broken", 400).receipt.unlink()
    lay(tmp_path, "1-damaged", 400, damaged=True)
    lay(tmp_path, "2-waiting", 400, to_upload=["a.npt"])
    shutil.rmtree(lay(tmp_path, "3-moved", 400).products)
    lay(tmp_path, "4-ancient", 400)
    lay(tmp_path, "5-old", 40, uploaded=["a.npt"])
    lay(tmp_path, "6-new", 0)
    return tmp_path


def deleted_by(folder, *rules):
    before, done = set(contents(folder)), retention.tidy(folder, *rules)
    return sorted(before - set(contents(folder))), done.trouble


def test_age_takes_only_what_is_settled_even_if_the_clock_leaps_ahead(folder):
    journals = ["journal/4-ancient.journal", "journal/5-old.journal"]
    assert deleted_by(folder, NOW.plus(9e8), 30, None, 0) == (journals, None)
    ancient = ["passes/4-ancient/a.npt", "receipts/4-ancient.json"]
    assert deleted_by(folder, NOW, 30, 365, 0) == (ancient, None)
    assert not (folder / "passes/4-ancient").exists()


def test_a_short_disk_loses_the_least_first_and_never_an_only_copy(folder, monkeypatch):
    def usage(_):
        files = [name for name in contents(folder) if not name.startswith("receipts")]
        return SimpleNamespace(total=1e12, free=(13 - len(files)) * 1e6)

    monkeypatch.setattr(shutil, "disk_usage", usage)
    steps = [deleted_by(folder, NOW, 999, None, free_mb) for free_mb in range(1, 8)]
    assert [names[:1] for names, _ in steps] == [
        ["journal/4-ancient.journal"],
        ["journal/5-old.journal"],
        ["journal/6-new.journal"],
        ["passes/5-old/a.npt"],
        ["journal/2-waiting.journal"],
        ["journal/3-moved.journal"],
        [],
    ]
    assert [bool(trouble) for _, trouble in steps] == [False] * 4 + [True] * 3
    assert "nothing more may be deleted" in steps[-1][1]


def test_old_wire_recordings_go_but_not_the_one_in_use(folder):
    (folder / "wire").mkdir()
    for name in "20140101_000000_mount", "20140102_000000_mount", "20140101_000000_shot_timer":
        write(folder / f"wire/{name}.wire", [])
    assert deleted_by(folder, NOW, 30, None, 0)[0][2:] == ["wire/20140101_000000_mount.wire"]


def test_a_receipt_cannot_point_outside_its_folder(tmp_path):
    place = lay(tmp_path, "pass", 400)
    place.receipt.write_text(place.receipt.read_text().replace("a.npt", "../../other"))
    assert read_receipt(place) is None


def keep(folder, upload, seconds, simulated=False, min_free_mb=0):
    """Runs a station's archiver alone, and gives what it published."""
    config, heard = load_config(DEMO_CONFIG), Recording()
    config.station.data_dir, config.retention.min_free_mb = folder, min_free_mb
    config.upload = upload and msgspec.convert(upload, UploadSection)

    async def main():
        clock = SetClock(NOW, asyncio.get_running_loop().time, 0)
        configure_logs("debug", clock)
        with Publisher("a", heard, None) as bus:
            alarms = Alarms(clock, bus.publish)
            archiver = Archiver(
                Host(clock, InlineExecutor(), RunMode.VIRTUAL if simulated else RunMode.REAL),
                LiveConfig(config),
                bus,
                alarms,
            )
            await asyncio.wait([task := asyncio.create_task(archiver.run())], timeout=seconds)
            assert task.cancel()

    run_virtual(main)
    return heard


def test_uploads_are_tried_again_across_a_restart_and_made_once(tmp_path, capfd):
    data, archive = tmp_path / "it's $(a) {name}; folder", tmp_path / "s3cret"
    place = PassPlace.of(as_real(WHOLE, data, WHOLE.stem))
    upload = {"command": ["cp", "{file}", f"{archive}/{{name}}"], "products": ["npt", "tdm"]}
    heard = keep(data, upload, 100)
    assert len(heard.of("pass")) == 1
    assert "cp ended with status 1" in heard.of("alarm", source="upload")[0]["message"]
    assert "s3cret" not in str(heard) + capfd.readouterr().err
    assert "s3cret" in (data / "upload.log").read_text()

    archive.mkdir()
    assert not keep(data, upload, 1).of("pass")
    wanted = {name: each for name, each in contents(place.products).items() if "frd" not in name}
    assert contents(archive) == wanted
    assert len(wanted) == 2
    shutil.rmtree(archive)
    assert not keep(data, upload, 100).of("alarm")


def test_a_refused_file_backs_off_holds_up_no_other_and_clears_its_alarm(tmp_path):
    as_real(WHOLE, tmp_path, WHOLE.stem)
    script = 'echo "${1##*.}" >> "$0"; [ "${1##*.}" != frd ] || [ "$(wc -l < "$0")" = 6 ]'
    heard = keep(tmp_path, {"command": ["sh", "-c", script, f"{tmp_path}/tries", "{file}"]}, 300)
    assert (tmp_path / "tries").read_text().split() == ["frd", "npt", "tdm", "frd", "frd", "frd"]
    raised, cleared = heard.of("alarm", source="upload")
    assert (raised["active"], cleared["active"]) == (True, False)
    assert cleared["time"] == NOW.plus(30 + 60 + 120).iso(3)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (["/no/such/program", "{file}"], "cannot run program: No such file"),
        (["sh", "-c", "sleep 200", "{file}"], "sh took over 0.2 s"),
    ],
)
def test_a_command_that_is_missing_or_hangs(tmp_path, command, cause):
    as_real(WHOLE, tmp_path, WHOLE.stem)
    heard = keep(tmp_path, {"command": command, "timeout_s": 0.2}, 1)
    assert cause in heard.of("alarm", source="upload")[0]["message"]


@pytest.mark.parametrize("simulated", [False, True])
def test_simulated_and_real_results_never_mix(tmp_path, simulated):
    real = as_real(WHOLE, tmp_path, "real")
    shutil.copy(WHOLE, real.with_stem("simulated"))
    heard = keep(tmp_path, {"command": ["cp", "{file}", "{file}.sent"]}, 100, simulated)
    (summary,) = heard.of("pass")
    assert Path(summary["files"][0]).parent.name == ("simulated" if simulated else "real")
    assert {p.parent.name for p in tmp_path.rglob("*.sent")} == (set() if simulated else {"real"})


def test_products_that_cannot_be_written_raise_an_alarm_and_keep_their_journal(tmp_path):
    journal = as_real(WHOLE, tmp_path, WHOLE.stem)
    write(tmp_path / "passes", [])
    heard = keep(tmp_path, None, 100, min_free_mb=1e9)
    assert str(journal) in heard.of("alarm", source="products")[0]["message"]
    assert "nearly full" in heard.of("alarm", source="disk")[0]["message"]
    assert journal.exists()
