"""A target's identity, which every format spells in its own way."""

import re
from dataclasses import dataclass

_LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZ"  # catalogues skip I and O
_COSPAR = re.compile(r"(?:\d\d)?(\d\d)-?(\d{3})([A-HJ-NP-Z]{1,3})$")


def norad_number(field: str) -> int:
    """Reads a catalogue number, in digits or as Alpha-5."""
    field = field.strip().upper()
    if re.fullmatch(r"[0-9]{1,9}", field):
        return int(field)
    if re.fullmatch(r"[A-HJ-NP-Z][0-9]{4}", field):
        return (10 + _LETTERS.index(field[0])) * 10_000 + int(field[1:])
    raise ValueError(f"{field!r} is not a catalogue number")


def ilrs_id(cospar: str) -> str | None:
    """The ILRS form of a COSPAR id: `1976-039A` and `76039A` both give `7603901`."""
    found = _COSPAR.match(cospar.strip().upper())
    if not found:
        return None
    piece = 0
    for letter in found[3]:
        piece = piece * len(_LETTERS) + _LETTERS.index(letter) + 1
    return f"{found[1]}{found[2]}{piece:02d}"


def plain_name(name: str) -> str:
    """A name without case, spaces or punctuation: `LAGEOS 1` is `lageos1`."""
    return re.sub(r"[\W_]", "", name.casefold())


@dataclass(frozen=True)
class Target:
    name: str
    norad: int | None = None
    ilrs: str | None = None
    sic: int | None = None

    def has_id(self, query: str) -> bool:
        """Whether this is its NORAD number, ILRS id or COSPAR id."""
        query = query.strip()
        if self.ilrs is not None and self.ilrs in (query, ilrs_id(query)):
            return True
        try:
            return norad_number(query) == self.norad or query.zfill(7) == self.ilrs
        except ValueError:
            return False

    def has_name(self, query: str) -> bool:
        """`ISS (ZARYA)` also answers to `ISS` and to `zarya`."""
        names = {plain_name(part) for part in (self.name, *re.split(r"[()]", self.name))}
        return plain_name(query) in names - {""}
