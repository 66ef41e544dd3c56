"""The one way to open a user's text file, and to write one."""

import codecs
import gzip
import math
import os
import re
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path

from stationd.earth.instant import Instant, parse_ps
from stationd.earth.leap import mjd_of
from stationd.earth.scales import instant_on
from stationd.earth.units import EARTH_RADIUS_M, PS_PER_S, S_PER_DAY
from stationd.errors import FileError

LARGEST_FILE_BYTES = 256 * 2**20

_BLOCK_BYTES = 2**20
_LONGEST_LINE_BYTES = 32 * 2**20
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
    text = b"".join(read_blocks(path, LARGEST_FILE_BYTES)).decode()
    return [line.rstrip() for line in text.split("\n")[:-1]]


def read_head(path: Path) -> list[str]:
    """The first lines, to tell the format by."""
    with closing(read_blocks(path, LARGEST_FILE_BYTES)) as blocks:
        return [line.strip() for line in next(blocks, b"").decode().split("\n", 500)[:500]]


def read_blocks(
    path: Path, largest_bytes: int, progress: Callable[[float], None] | None = None
) -> Generator[bytes, None, None]:
    """A file of any size as blocks of whole lines, in UTF-8, each line ending in LF.

    `progress` is told the share that has been read.
    """
    decoder, rest, total = None, b"", 0
    for data in _unpacked(path, progress):
        if not total:
            decoder = _wide_decoder(data, path)
        if (total := total + len(data)) > largest_bytes:
            raise FileError.at(path, None, f"larger than {largest_bytes >> 20} MiB")
        try:
            data = rest + (decoder.decode(data).encode() if decoder else data)
        except UnicodeError:
            raise FileError.at(path, None, "not valid UTF-16 or UTF-32 text") from None
        # A CR at the end may be half of a CR LF.
        end = data.rfind(b"\n") + 1 or data.rstrip(b"\r").rfind(b"\r") + 1
        rest = data[end:]
        if len(rest) > _LONGEST_LINE_BYTES:
            raise FileError.at(path, None, f"a line is longer than {_LONGEST_LINE_BYTES >> 20} MiB")
        if end:
            yield _plain(data[:end], path)
    if rest := rest.rstrip(b"\0"):
        yield _plain(rest + b"\n", path)


def _unpacked(path: Path, progress: Callable[[float], None] | None) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            while data := source.read(_BLOCK_BYTES):
                if progress and size:
                    progress(file.tell() / size)
                yield data
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise FileError.at(path, None, "the gzip data is damaged or cut short") from None
    except OSError as error:
        raise FileError.at(path, None, error.strerror) from None


def _wide_decoder(data: bytes, path: Path) -> codecs.IncrementalDecoder | None:
    for magic, kind in _PACKED.items():
        if data.startswith(magic):
            raise FileError.at(path, None, f"this is {kind}; unpack it first")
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
        return None
    return codecs.getincrementaldecoder(encoding)()


def _plain(data: bytes, path: Path) -> bytes:
    if b"\0" in data:
        raise FileError.at(path, None, "not a text file")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if data.isascii() and b"\x1a" not in data:
        return data
    try:
        text = data.decode()
    except UnicodeDecodeError:
        # Our formats keep their numbers in ASCII, so a wrong guess can only touch names.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    return text.translate(_STRAYS).encode()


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


def calendar_time(fields: Sequence[str], count: int) -> Instant:
    """From so many of: year, month, day, hour, minute and second."""
    year, month, day, *clock = (whole(fields[index]) for index in range(count))
    of_day_s = sum(value * unit for value, unit in zip(clock, (3600, 60, 1), strict=False))
    if not (1950 < year < 2200 and 0 <= of_day_s <= S_PER_DAY):
        raise ValueError("this is not a possible time")
    return Instant.from_utc(mjd_of(date(year, month, day)), of_day_s * PS_PER_S)


def dated(fields: Sequence[str], scale: str) -> Instant:
    """From year, month, day, hour, minute and decimal second, on a time scale."""
    year, month, day, hour, minute = (whole(fields[index]) for index in range(5))
    second_ps = parse_ps(fields[5])
    on_the_clock = 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second_ps < 61 * PS_PER_S
    if not (1950 < year < 2200 and on_the_clock):
        raise ValueError("this is not a possible time")
    of_day_ps = (hour * 60 + minute) * 60 * PS_PER_S + second_ps
    return instant_on(scale, mjd_of(date(year, month, day)), of_day_ps)


def position_m(xyz: Sequence[float], unit_m: float) -> tuple[float, float, float]:
    """A position from the Earth's centre, if a target can be there."""
    x, y, z = xyz
    if not 0.99 * EARTH_RADIUS_M < math.hypot(x, y, z) * unit_m < 1e13:
        unit = "metres" if unit_m == 1 else "kilometres"
        raise ValueError(f"no target can be at this position; positions are in {unit}")
    return x * unit_m, y * unit_m, z * unit_m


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
    write_blocks(path, (f"{line}\n".encode("ascii", "replace") for line in lines))


def write_blocks(path: Path, blocks: Iterable[bytes]) -> None:
    """Writes a file that appears whole or not at all."""
    partial = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.writelines(blocks)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise FileError.at(path, None, f"cannot write: {error.strerror}") from None
