"""Files that hold passwords and keys. No message ever quotes one."""

import os
from contextlib import suppress
from pathlib import Path

from stationd.errors import FileError
from stationd.formats.text import read_blocks

_LARGEST_BYTES = 2**20


def locate(path: Path) -> Path:
    """A systemd credential stands in for the file of the same name, unless it is blank."""
    if folder := os.environ.get("CREDENTIALS_DIRECTORY"):
        with suppress(OSError):
            if (credential := Path(folder, path.name)).read_bytes().strip():
                return credential
    return path


def read_secret(path: Path) -> str:
    return b"".join(read_blocks(locate(path), _LARGEST_BYTES)).decode()


def read_password(path: Path) -> str:
    lines = [line for line in read_secret(path).split("\n") if line.strip()]
    if len(lines) != 1 or len(lines[0].encode()) > 65_535:
        raise FileError.at(locate(path), None, "the file must hold the password alone, on one line")
    if lines[0] != lines[0].strip():
        raise FileError.at(
            locate(path), None, "the password begins or ends with a space; remove the space"
        )
    return lines[0]
