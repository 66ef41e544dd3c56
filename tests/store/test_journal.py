import pytest

from stationd.errors import FileError
from stationd.store.journal import Journal, Kind, read_journal

RECORDS = [(Kind.SHOTS, b"12345678"), (Kind.STOPS, b""), (Kind.END, b"{}")]


@pytest.fixture
def path(tmp_path):
    journal = Journal(tmp_path, "pass")
    for record in RECORDS:
        journal.append(*record)
    journal.close()
    return journal.path


def test_a_journal_cut_or_damaged_anywhere_gives_its_sound_records(path):
    data = path.read_bytes()
    assert list(read_journal(path)) == RECORDS
    for at in range(data.index(b"\n") + 1, len(data)):
        for damaged in data[:at], data[:at] + bytes([data[at] ^ 0x40]) + data[at + 1 :]:
            path.write_bytes(damaged)
            assert list(read_journal(path)) == RECORDS[: sum(at >= end for end in (36, 45))]


def test_a_journal_is_never_overwritten(path):
    second = Journal(path.parent, "pass")
    second.close()
    assert second.path.name == "pass_2.journal"
    assert list(read_journal(path)) == RECORDS


def test_a_later_format_is_refused(path):
    path.write_bytes(path.read_bytes().replace(b"journal 1", b"journal 9"))
    with pytest.raises(FileError, match="later version"):
        list(read_journal(path))
