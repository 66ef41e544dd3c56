import gzip

import pytest

from stationd.errors import FileError
from stationd.formats.text import one_word, read_lines

TEXT = "Süd 1\n\nlast"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", " \t\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
def test_files_as_people_save_them(tmp_path, encoding, end, pack):
    path = tmp_path / "file"
    path.write_bytes(pack(TEXT.replace("\n", end).encode(encoding)))
    assert read_lines(path) == TEXT.split("\n")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (gzip.compress(b"abc" * 99, mtime=0)[:-9], "cut short"),
        (b"PK\x03\x04..", "zip"),
        (b"abcdefgh\0i", "not a text"),
    ],
)
def test_what_is_not_text_is_named(tmp_path, data, cause):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(FileError, match=f"file: .*{cause}"):
        read_lines(tmp_path / "file")


def test_a_name_cannot_leave_its_folder():
    assert one_word("../../etc/pass wd\n") == "etcpasswd"
    assert one_word("..") == "unnamed"
