"""Errors whose text is meant for the user, and is shown without a traceback."""

from pathlib import Path
from typing import Self


def printable(text: str) -> str:
    """Text from a file or the bus can hold control characters, and a terminal obeys them."""
    return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)


class StationError(Exception):
    """The job cannot be done, and the message says why."""


class FileError(StationError):
    """A file is missing, unreadable or malformed."""

    @classmethod
    def at(cls, path: Path, line: int | None, cause: object) -> Self:
        return cls(f"{path}: {cause}" if line is None else f"{path}, line {line}: {cause}")


class PredictionError(StationError):
    """The predictions cannot say where the target is at that time."""


class WorkerDied(StationError):
    """A worker process ended in the middle of a job. The job itself may not be at fault."""


class FixError(StationError):
    """The measurements cannot give this fix."""
