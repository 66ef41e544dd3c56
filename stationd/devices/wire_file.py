"""Recordings of wire traffic: a line of text for each thing that happens (docs/instruments.md)."""

import codecs
import re
from collections import deque
from contextlib import suppress
from enum import StrEnum
from io import FileIO
from itertools import count
from pathlib import Path
from typing import NamedTuple

import structlog

from stationd.earth.instant import Instant
from stationd.errors import FileError
from stationd.formats.text import file_stamp, read_lines
from stationd.runtime.clock import Clock

log = structlog.get_logger()

_MAGIC, _VERSION = "stationd wire", 1
_LARGEST_BYTES, _FILES_KEPT = 32 * 2**20, 2
_ENTRY = re.compile(r'(-?\d{1,9}\.\d+) (\w+)(?: "((?:[ -\[\]-~]|\\[\\rnt]|\\x[0-9a-f]{2})*)")?')


class Event(StrEnum):
    """What happened on a wire."""

    OPENED = "opened"
    SENT = "sent"  # to the instrument
    HEARD = "heard"
    LOST = "lost"


class Entry(NamedTuple):
    """One line of a recording."""

    time_s: float
    event: Event
    data: bytes


class WireRecorder:
    """Records a link's traffic, and keeps a run's newest two files. A failed write only warns."""

    def __init__(self, folder: Path, name: str, clock: Clock) -> None:
        self._folder, self._name, self._clock = folder, name, clock
        self._file: FileIO | None = None
        self._paths: deque[Path] = deque()
        self._began, self._size, self._failed = Instant(0), 0, False

    def note(self, event: Event, data: bytes = b"") -> None:
        if self._failed:
            return
        now = self._clock.now()
        text = b' "%s"' % data.decode("latin-1").encode("unicode_escape") if data else b""
        try:
            file = self._file if self._file and self._size < _LARGEST_BYTES else self._begin(now)
            self._size += file.write(
                b"%.6f %s%s\n" % (now.since(self._began), event.encode(), text)
            )
        except OSError as error:
            self._failed = True
            log.warning("cannot record", folder=str(self._folder), cause=error.strerror)

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _begin(self, now: Instant) -> FileIO:
        self.close()
        self._folder.mkdir(parents=True, exist_ok=True)
        stem = f"{file_stamp(now)}_{self._name}"
        names = (f"{stem}_{n}.wire" if n > 1 else f"{stem}.wire" for n in count(1))
        paths = (self._folder / name for name in names)
        self._paths.append(next(path for path in paths if not path.exists()))
        if len(self._paths) > _FILES_KEPT:
            with suppress(FileNotFoundError):
                self._paths.popleft().unlink()
        self._file, self._began, self._size = FileIO(self._paths[-1], "x"), now, 0
        self._file.write(f"{_MAGIC} {_VERSION} {self._name} {now.iso(6)}\n".encode())
        return self._file


def read_wire(path: Path) -> list[Entry]:
    """A last line that a crash cut short is left out."""
    lines = [(n, line.strip()) for n, line in enumerate(read_lines(path), 1) if line.strip()]
    if not lines or not lines[0][1].startswith(f"{_MAGIC} "):
        raise FileError.at(path, None, "not a recording of wire traffic")
    if lines[0][1].split()[2] != str(_VERSION):
        raise FileError.at(path, None, "this recording is of another version of stationd")
    entries = []
    for number, line in lines[1:]:
        if (found := _ENTRY.fullmatch(line)) and found[2] in list(Event):
            data = codecs.decode(found[3] or "", "unicode_escape").encode("latin-1")
            entries.append(Entry(float(found[1]), Event(found[2]), data))
        elif number != lines[-1][0]:
            raise FileError.at(path, number, 'expected a line like 1.25 heard "AZ=123\\r"')
    if not entries:
        raise FileError.at(path, None, "nothing was recorded")
    return entries
