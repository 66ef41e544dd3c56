"""The mount model's file: TOML with a version, the kind of mount, and terms in arcseconds."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal, get_args

import msgspec

from stationd.errors import FileError
from stationd.formats.settings import explain, line_of, read_toml
from stationd.formats.text import write_lines

VERSION = 1

MountKind = Literal["alt-az", "equatorial", "x-y", "four-axis"]
MOUNT_KINDS: tuple[MountKind, ...] = get_args(MountKind)

_Zero = Annotated[float, msgspec.Meta(ge=-360 * 3600, le=360 * 3600)]
_Small = Annotated[float, msgspec.Meta(ge=-10 * 3600, le=10 * 3600)]


class Terms(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A mount model's terms, as the arcseconds that each adds to the encoders, in fitting order."""

    az_zero: _Zero = 0.0
    el_zero: _Zero = 0.0
    tilt_north: _Small = 0.0
    tilt_east: _Small = 0.0
    collimation: _Small = 0.0
    non_perpendicular: _Small = 0.0
    sag: _Small = 0.0
    cradle_az_zero: _Zero = 0.0
    cradle_tilt_north: _Small = 0.0
    cradle_tilt_east: _Small = 0.0
    az_sin: _Small = 0.0
    az_cos: _Small = 0.0
    az_sin2: _Small = 0.0
    az_cos2: _Small = 0.0
    el_sin: _Small = 0.0
    el_cos: _Small = 0.0


class _File(msgspec.Struct, forbid_unknown_fields=True):
    """The keys of a mount model's file."""

    version: int
    mount: MountKind
    terms_arcsec: Terms


def read_model(path: Path, kind: MountKind) -> Terms:
    table, lines = read_toml(path)
    if "version" not in table:
        raise FileError.at(
            path, None, "not a mount model: it has no version; make one with `stationd mount-model`"
        )
    if table["version"] != VERSION:
        cause = f"version {table['version']!r} is not one that this stationd reads"
        raise FileError.at(path, line_of(lines, ["version"]), cause)
    try:
        found = msgspec.convert(table, _File)
    except msgspec.ValidationError as error:
        keys, cause = explain(error, _File)
        raise FileError.at(path, line_of(lines, keys), cause) from None
    if found.mount != kind:
        cause = f"this is the model of a mount that is {found.mount}, not {kind}"
        raise FileError.at(path, line_of(lines, ["mount"]), cause)
    return found.terms_arcsec


def write_model(path: Path, kind: MountKind, terms: Terms, comments: Iterable[str] = ()) -> None:
    values = msgspec.structs.asdict(terms)
    write_lines(
        path,
        [
            *(f"# {text}" for text in comments),
            f"version = {VERSION}",
            f'mount = "{kind}"',
            "",
            "[terms_arcsec]",
            *(f"{name} = {value:.4f}" for name, value in values.items() if value),
        ],
    )
