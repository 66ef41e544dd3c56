"""The watched folder, and downloads into it from a server on loopback."""

import asyncio
import gzip
import pickle
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from stationd.orbits.sources import Settings
from stationd.predictions.download import PredictionDownloads, check_url, file_name
from stationd.predictions.watch import PredictionFolder
from stationd.runtime.executor import InlineExecutor
from tests.formats.test_orbit_files import oem_lines
from tests.orbits.samples import START, navigation_lines
from tests.support import DEMO_TLE, cli, cpf_lines, write

ELEMENTS = DEMO_TLE.read_text().splitlines()
OLD, NEW = (
    "\n".join(cpf_lines(f"2014-08-26T15:{minute}:00Z", hour=hour)).encode()
    for minute, hour in ((30, 6), (40, 9))
)


class Clock:
    time = START

    def now(self):
        return self.time


class Pickling(InlineExecutor):
    """Like a worker process, in what it can carry."""

    async def compute(self, job, *args):
        job, args = pickle.loads(pickle.dumps((job, args)))
        return pickle.loads(pickle.dumps(job(*args)))


class Watched(PredictionFolder):
    def __init__(self, path):
        self.clock = Clock()
        super().__init__([path], Settings(), self.clock, Pickling())
        self.scan(1)

    def scan(self, times=2):
        return [asyncio.run(self.refresh()) for _ in range(times)]

    def source(self, target="lares"):
        used = self.in_use(self.catalog.find(target))
        return used.kind, used.file, round(used.age_s)


def test_the_best_current_source_wins_and_gives_its_age(tmp_path):
    folder = Watched(tmp_path)
    assert folder.catalog is None
    write(tmp_path / "all.tle", ELEMENTS)
    assert folder.scan(3) == [False, True, False]
    assert folder.source() == ("tle", "all.tle", 54_021)
    (tmp_path / "a").write_bytes(NEW)
    (tmp_path / "b").write_bytes(OLD)
    folder.scan()
    assert folder.source() == ("cpf", "a", 1200)
    (tmp_path / "a").unlink()
    assert folder.scan() == [False, True]
    assert folder.source() == ("cpf", "b", 1800)
    folder.clock.time = START.plus(7200)
    assert folder.source()[0] == "tle"


@pytest.mark.parametrize(
    "bad", [NEW[:900], b"", b"<html>Log in</html>", gzip.compress(NEW)[:400]], ids=range(4)
)
def test_a_bad_file_never_replaces_a_good_one(tmp_path, bad):
    (path := tmp_path / "lares.cpf").write_bytes(OLD)
    folder = Watched(tmp_path)
    path.write_bytes(bad)
    assert folder.scan() == [False, False]
    assert folder.source()[2] == 1800
    assert "lares.cpf" in folder.rejected[path]
    path.write_bytes(NEW)
    folder.scan()
    assert (folder.source()[2], folder.rejected) == (1200, {})


def test_a_file_that_still_grows_is_not_read_nor_a_browsers_part(tmp_path):
    folder = Watched(tmp_path)
    (tmp_path / "a.cpf.part").write_bytes(NEW[:900])
    for count in (4, 7, 10):
        write(tmp_path / "all.tle", ELEMENTS[:count])
        assert folder.scan(1) == [False]
    assert (folder.scan(1), folder.rejected) == ([True], {})


@pytest.mark.parametrize("count", [7, 9])
def test_a_list_cut_short_loses_no_target_until_it_runs_out(tmp_path, count):
    write(tmp_path / "all.tle", ELEMENTS)
    folder = Watched(tmp_path)
    write(tmp_path / "all.tle", ELEMENTS[:count])
    folder.scan()
    assert [len(each.orbits) for each in folder.catalog.forecasts] == [1] * 6
    folder.clock.time = START.plus(100 * 86_400)
    write(tmp_path / "all.tle", ELEMENTS[:4])
    folder.scan()
    assert len(folder.catalog.forecasts) == 1


@pytest.mark.parametrize("kind", ["oem", "broadcast"])
def test_states_or_messages_cut_short_lose_no_time(tmp_path, kind):
    lines = oem_lines(tmp_path)[1] if kind == "oem" else navigation_lines()
    folder = Watched(write(tmp_path / "a", lines))
    spans = folder.catalog.find(None).spans()
    write(tmp_path / "a", lines[:-8])
    folder.scan()
    assert folder.catalog.find(None).spans() == spans


def test_a_folder_out_of_reach_keeps_its_predictions(tmp_path):
    (inside := tmp_path / "mount").mkdir()
    write(inside / "all.tle", ELEMENTS)
    folder = Watched(inside)
    inside.rename(tmp_path / "gone")
    assert folder.scan(3) == [False] * 3
    assert "no such file or folder" in folder.rejected[inside]
    (tmp_path / "gone").rename(inside)
    folder.scan()
    assert (folder.source()[0], folder.rejected) == ("tle", {})


@pytest.fixture
def server(monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.asked += 1
            status, body, missing = served.reply
            self.send_response(status)
            self.send_header("Content-Length", len(body) + missing)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as served:
        served.asked, served.reply = 0, (200, gzip.compress(OLD), 0)
        served.url = f"http://127.0.0.1:{served.server_port}/lares.cpf?key=secret"
        threading.Thread(target=served.serve_forever, args=(0.01,)).start()
        yield served
        served.shutdown()


def fetch(downloads, clock, after_s):
    clock.time = START.plus(after_s)
    return asyncio.run(downloads.fetch_due())


def test_downloads_come_on_time_also_across_a_restart(tmp_path, server):
    folder = Watched(tmp_path)
    first, again = (
        PredictionDownloads([server.url], tmp_path, 3600, folder.clock, Pickling()) for _ in "12"
    )
    assert fetch(first, folder.clock, 0) == [tmp_path / file_name(server.url)]
    folder.scan()
    assert folder.source()[2] == 1800
    server.reply = 200, NEW, 0
    assert fetch(first, folder.clock, 3599) == fetch(again, folder.clock, 3599) == []
    assert fetch(again, folder.clock, 3600)
    folder.scan()
    assert (folder.source()[2], server.asked) == (4800, 2)


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ((404, b"", 0), "the server answered 404"),
        ((200, b"<html>Log in</html>", 0), "the download: not predictions"),
        ((200, NEW[:-2], 0), "the download, line 43: the file is cut short"),
        ((200, DEMO_TLE.read_bytes(), 500), "closed with 500 bytes to come"),
    ],
    ids=["missing", "page", "short", "dropped"],
)
def test_a_bad_download_leaves_the_good_file_and_is_tried_again(tmp_path, server, reply, cause):
    clock = Clock()
    downloads = PredictionDownloads([server.url], tmp_path, 3600, clock, Pickling())
    (path,) = fetch(downloads, clock, 0)
    good, server.reply = path.read_bytes(), reply
    for after_s, asked in (3600, 2), (3899, 2), (3900, 3), (4499, 3):
        assert (fetch(downloads, clock, after_s), server.asked) == ([], asked)
    assert cause in downloads.failures[path.name]
    assert "secret" not in downloads.failures[path.name]
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], good)
    server.reply = 200, NEW, 0
    assert (fetch(downloads, clock, 4500), downloads.failures) == ([path], {})


@pytest.mark.parametrize(
    "url", ["file:///a.tle", "a.tle", "http://a:b@127.0.0.1/", "http://127.0.0.1:x/"]
)
def test_what_is_no_address_to_download_from(url):
    with pytest.raises(ValueError, match=r"address|Port"):
        check_url(url)


def test_check_only_warns_of_a_file_of_another_kind(tmp_path):
    cli("init", tmp_path)
    write(tmp_path / "predictions/notes.txt", ["fetched on Monday"])
    write(tmp_path / "predictions/demo.tle", DEMO_TLE.read_text().splitlines())
    found = cli("check", tmp_path / "rotator.toml").stdout
    assert [line.split()[1] for line in found.splitlines() if "notes.txt" in line] == ["warning"]
