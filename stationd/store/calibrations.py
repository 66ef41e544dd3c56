"""The history of calibrations: one JSON line each, in the data folder."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec

from stationd.errors import FileError
from stationd.formats.text import read_lines
from stationd.ranging.calibration import Calibration

FILE_NAME = "calibrations.jsonl"
VERSION = 1


@dataclass(frozen=True)
class _Line:
    """One line of the file."""

    v: int
    calibration: Calibration


def read_history(path: Path) -> list[Calibration]:
    """A line that a crash tore is passed over."""
    history = []
    for line in read_lines(path) if path.exists() else []:
        with suppress(msgspec.DecodeError):
            history.append(msgspec.json.decode(line, type=_Line).calibration)
    return history


def append_history(path: Path, calibration: Calibration) -> None:
    try:
        with path.open("a+b") as file:
            torn = file.tell() and os.pread(file.fileno(), 1, file.tell() - 1) != b"\n"
            file.write(b"\n" * torn + msgspec.json.encode(_Line(VERSION, calibration)) + b"\n")
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise FileError.at(path, None, f"cannot write: {error.strerror}") from None
