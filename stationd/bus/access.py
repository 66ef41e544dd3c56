"""What a client needs to be let on to a secured bus."""

import ssl
from dataclasses import replace
from pathlib import Path

import msgspec

from stationd.bus.curve import ClientKeys
from stationd.bus.mqtt import Broker
from stationd.bus.secret_files import locate, read_password
from stationd.errors import FileError, StationError
from stationd.formats.settings import read_settings


class MqttAccess(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    """The user name, password and certificates for an MQTT broker."""

    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        if self.username is not None and not (
            0 < len(self.username) <= 1000 and self.username.isprintable()
        ):
            raise ValueError("`username` is not a name; give 1 to 1000 printable characters")
        if self.password_file and not self.username:
            raise ValueError("`password_file` needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("`key_file` needs a cert_file")

    def broker(self, url: str) -> Broker:
        broker = Broker.parse(url)
        if (self.ca_file or self.cert_file) and not broker.tls:
            raise StationError(f"certificates are given, but {broker} has no TLS; write mqtts://")
        return replace(
            broker,
            username=self.username,
            password=read_password(self.password_file) if self.password_file else None,
            context=self._context() if broker.tls else None,
        )

    def _context(self) -> ssl.SSLContext:
        path, wanted = self.ca_file, "a certificate in PEM form"
        try:
            context = ssl.create_default_context(cafile=path and locate(path))
            if self.cert_file:
                path = self.cert_file
                locate(path).stat()
                path, wanted = self.key_file or path, f"the unencrypted key of {self.cert_file}"
                # Without a password of its own, OpenSSL would ask the terminal for one.
                context.load_cert_chain(locate(self.cert_file), locate(path), password=b"")
        except OSError as error:
            cause = f"it is not {wanted}" if isinstance(error, ssl.SSLError) else error.strerror
            raise FileError(f"{path}: {cause}") from None
        return context


class ZeromqAccess(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    """The CURVE key files for a station's ZeroMQ socket."""

    station_key_file: Path
    key_file: Path | None = None


class Access(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    """A subscriber's access file."""

    mqtt: MqttAccess = msgspec.field(default_factory=MqttAccess)
    zeromq: ZeromqAccess | None = None

    def broker(self, url: str) -> Broker:
        return self.mqtt.broker(url)

    def curve(self) -> ClientKeys | None:
        keys = self.zeromq
        return ClientKeys.read(keys.station_key_file, keys.key_file) if keys else None


def read_access(path: Path | None) -> Access:
    """Paths in the file count from its own folder."""
    if path is None:
        return Access()

    def to_path(kind: type, value: object) -> Path:
        if kind is not Path or not isinstance(value, str) or "\0" in value:
            raise TypeError("expected a path in quotes")
        return path.parent / value

    return read_settings(path, Access, to_path)
