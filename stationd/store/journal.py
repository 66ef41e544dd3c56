"""The journal: one append-only, checksummed file for each pass (format in docs/files.md)."""

import os
import struct
import zlib
from collections.abc import Iterator
from enum import IntEnum
from itertools import count
from pathlib import Path

from stationd.errors import FileError

VERSION = 1
_MAGIC = b"stationd journal "
_HEAD = struct.Struct("<BII")  # kind, length, CRC-32 of the kind and the payload
_LARGEST_RECORD_BYTES = 256 * 2**20


class Kind(IntEnum):
    CONTEXT = 1
    TRACK = 2
    SHOTS = 3
    STOPS = 4
    BEATS = 5
    WEATHER = 6
    TIE = 7
    END = 8
    AMPLITUDES = 9  # of the stops in the next record
    GROUND_SHOTS = 10
    GROUND_STOPS = 11
    CALIBRATION = 12
    DOUBT = 13
    COUNT = 14  # of a frequency counter
    LATE = 15  # the time bias at which a search found the target
    ANGLES = 16


class Journal:
    """A new file, never one that exists. Records reach the operating system at once."""

    def __init__(self, folder: Path, stem: str) -> None:
        self.dirty = False
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for attempt in count(1):
                self.path = folder / f"{stem}{f'_{attempt}' if attempt > 1 else ''}.journal"
                if not self.path.exists():
                    break
            self._file = self.path.open("xb", buffering=0)
        except OSError as error:
            raise FileError.at(folder, None, f"cannot write: {error.strerror}") from None
        self._write(b"%s%d\n" % (_MAGIC, VERSION))

    def append(self, kind: Kind, payload: bytes) -> None:
        self._write(_HEAD.pack(kind, len(payload), zlib.crc32(payload, kind)) + payload)

    def sync(self) -> None:
        """Waits for the disk, so it belongs on a thread."""
        self.dirty = False
        try:
            os.fdatasync(self._file) if hasattr(os, "fdatasync") else os.fsync(self._file)
        except OSError as error:
            raise FileError.at(self.path, None, f"cannot sync: {error.strerror}") from None

    def close(self) -> None:
        with self._file:
            self.sync()

    def _write(self, data: bytes) -> None:
        self.dirty = True
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise FileError.at(self.path, None, f"cannot write: {error.strerror}") from None


def is_journal(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(_MAGIC)) == _MAGIC
    except OSError as error:
        raise FileError.at(path, None, error.strerror) from None


def read_journal(path: Path) -> Iterator[tuple[int, bytes]]:
    """The records, up to the first that is cut short or damaged, as a crash can leave the last."""
    try:
        with path.open("rb") as file:
            first = file.readline(64)
            if not first.startswith(_MAGIC):
                raise FileError.at(path, None, "not a stationd journal")
            if first != b"%s%d\n" % (_MAGIC, VERSION):
                raise FileError.at(path, None, "this journal is of a later version of stationd")
            while len(head := file.read(_HEAD.size)) == _HEAD.size:
                kind, size, checksum = _HEAD.unpack(head)
                payload = file.read(min(size, _LARGEST_RECORD_BYTES))
                if not kind or len(payload) != size or zlib.crc32(payload, kind) != checksum:
                    return
                yield kind, payload
    except OSError as error:
        raise FileError.at(path, None, error.strerror) from None
