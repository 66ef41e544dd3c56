"""Keys for ZeroMQ's CURVE, in the certificate files that CZMQ and pyzmq also read and write."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import zmq
from zmq.utils import z85

from stationd.bus.secret_files import locate, read_secret
from stationd.errors import FileError, StationError


@dataclass(frozen=True)
class ServerKeys:
    """The station's CURVE secret key, and the public keys of its subscribers.

    With no `subscribers`, anyone who has the station's public key may subscribe.
    """

    secret: bytes = field(repr=False)
    subscribers: frozenset[bytes] = frozenset()

    @classmethod
    def read(cls, key_file: Path, subscribers: list[Path]) -> Self:
        public = frozenset(_read_key(path, "public") for path in subscribers)
        return cls(_read_key(key_file, "secret"), public)

    def apply_to(self, socket: "zmq.Socket[Any]") -> None:
        socket.curve_secretkey, socket.curve_server = self.secret, True

    def callback(self, _domain: str, key: bytes) -> bool:
        """What pyzmq's authenticator asks."""
        return key in self.subscribers


@dataclass(frozen=True)
class ClientKeys:
    """A subscriber's CURVE keys: the station's public key, and its own secret key."""

    server: bytes
    secret: bytes = field(repr=False)

    @classmethod
    def read(cls, server_key_file: Path, key_file: Path | None) -> Self:
        server = _read_key(server_key_file, "public")
        return cls(server, _read_key(key_file, "secret") if key_file else zmq.curve_keypair()[1])

    def apply_to(self, socket: "zmq.Socket[Any]") -> None:
        socket.curve_secretkey, socket.curve_publickey = self.secret, zmq.curve_public(self.secret)
        socket.curve_serverkey = self.server


def write_keys(stem: Path) -> tuple[Path, Path]:
    """A new pair: the public file, and the secret one, which only its owner can read."""
    _require_curve()
    public, secret = (key.decode() for key in zmq.curve_keypair())
    paths = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    shared = f'curve\n    public-key = "{public}"\n'
    texts = shared, f'{shared}    secret-key = "{secret}"\n'
    for path in paths:
        if os.path.lexists(path):
            raise FileError.at(path, None, "it exists, so nothing was written")
    for path, text, mode in zip(paths, texts, (0o644, 0o600), strict=True):
        try:
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                file.write(text)
        except OSError as error:
            raise FileError.at(path, None, f"cannot write: {error.strerror}") from None
    return paths


def _read_key(path: Path, kind: str) -> bytes:
    _require_curve()
    found = re.search(
        rf"""^\s*{kind}-key\s*=\s*["']?([!-~]{{40}})["']?\s*$""", read_secret(path), re.M
    )
    if not (found and _is_z85(key := found[1].encode())):
        suffix = ".key_secret" if kind == "secret" else ".key"
        cause = f"the file holds no {kind} key; `stationd keys` writes one to a {suffix} file"
        raise FileError.at(locate(path), None, cause)
    return key


def _is_z85(key: bytes) -> bool:
    """Each five characters are the digits, in base 85, of a 32-bit number."""
    digits = [z85.Z85CHARS.find(each) for each in key]
    numbers = (
        sum(digit * 85**power for power, digit in enumerate(reversed(digits[at : at + 5])))
        for at in range(0, len(digits), 5)
    )
    return min(digits) >= 0 and max(numbers) < 2**32


def _require_curve() -> None:
    if not zmq.has("curve"):
        raise StationError("this build of ZeroMQ has no CURVE; install pyzmq's own wheel")
