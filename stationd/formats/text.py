"""The one way to open a user's text file, and to write one."""

import codecs
import gzip
import math
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from stationd.errors import FileError

LARGEST_FILE_BYTES = 256 * 2**20

_LINE_END = re.compile(r"\r*\n|\r")
# Left by word processors, web pages, DOS editors and files joined end to end.
_STRAYS = {0xA0: " ", 0x202F: " ", 0x2212: "-", 0xFEFF: None, 0x200B: None, 0x1A: None}
_PACKED = {
    b"PK\x03\x04": "a zip archive",
    b"\x1f\x9d": "packed with compress",
    b"BZh91": "packed with bzip2",
    b"\xfd7zXZ": "packed with xz",
}


def read_lines(path: Path) -> list[str]:
    """A file's lines, whatever its encoding and line ends, gzipped or not."""
    return [line.rstrip() for line in _LINE_END.split(_decode(_read(path), path))]


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            data = (gzip.GzipFile(fileobj=file) if packed else file).read(LARGEST_FILE_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise FileError.at(path, None, "the gzip data is damaged or cut short") from None
    except OSError as error:
        raise FileError.at(path, None, error.strerror) from None
    if len(data) > LARGEST_FILE_BYTES:
        raise FileError.at(path, None, f"larger than {LARGEST_FILE_BYTES >> 20} MiB")
    for magic, kind in _PACKED.items():
        if data.startswith(magic):
            raise FileError.at(path, None, f"this is {kind}; unpack it first")
    return data


def _decode(data: bytes, path: Path) -> str:
    head = data[:64]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head[1::2].count(0) > len(head) // 4:
        encoding = "utf-16-le"
    elif head[::2].count(0) > len(head) // 4:
        encoding = "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise FileError.at(path, None, f"not valid {encoding.upper()} text") from None
        # Our formats keep their numbers in ASCII, so a wrong guess can only touch names.
        text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\0")
    if "\0" in text:
        raise FileError.at(path, None, "not a text file")
    return text.translate(_STRAYS)


def finite(field: str) -> float:
    try:
        value = float(field)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{field.strip()!r} is not a number")
    return value


def whole(field: str) -> int:
    try:
        return int(field)
    except ValueError:
        raise ValueError(f"{field.strip()!r} is not a whole number") from None


@contextmanager
def blaming(path: Path, number: int) -> Iterator[None]:
    """Turns a failure to parse one line into an error that names it."""
    try:
        yield
    except IndexError:
        raise FileError.at(path, number, "the line has too few fields") from None
    except (ValueError, OverflowError) as error:
        raise FileError.at(path, number, error) from None


def one_word(text: str) -> str:
    """User's text made safe for a file name, or for a field that spaces would split."""
    return re.sub(r"[^A-Za-z0-9_-]", "", text).lstrip("-")[:40] or "unnamed"


def write_lines(path: Path, lines: Iterable[str]) -> None:
    """Writes a file that appears whole or not at all."""
    partial = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("w", encoding="ascii", errors="replace", newline="\n") as file:
            file.writelines(f"{line}\n" for line in lines)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise FileError.at(path, None, f"cannot write: {error.strerror}") from None
