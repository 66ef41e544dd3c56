"""Range records in bulk. A kilohertz pass has millions, too many for a Python object each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from stationd.earth.instant import parse_ps
from stationd.earth.units import PS_PER_S, Flags, Ints
from stationd.formats.crd.model import Ranges
from stationd.formats.text import whole

Bytes = NDArray[np.uint8]

_PAD = b" " * 16
NOT_AVAILABLE = "na", "-na"  # the second is in the ILRS's own samples
_FEWEST_FIELDS = 6  # through the filter flag
# The highest value of: epoch event, filter flag, channel, stop number, and both amplitudes.
_HIGHEST = 6, 2, 9999, 9999, 999_999_999, 999_999_999
_NAMES = "epoch event", "filter flag", "channel", "stop number", "amplitude", "amplitude"
_LATEST_S = 2 * 86_400  # some stations count on past midnight
_MOST_CONFIGURATIONS = 100
_PLACES = np.arange(12, dtype=np.uint8)
_TENS = 10.0 ** np.arange(11, -1, -1)


@dataclass(frozen=True)
class Scan:
    """A block's lines. Ranges that are out of the ordinary are left to `parse_range`."""

    line_ends: Ints
    rows: Ints  # the line of each range
    ranges: Ranges  # with times of day for epochs
    read: Flags


def scan(block: bytes, configurations: list[str]) -> Scan:
    """`configurations` grows by each new name."""
    data = np.frombuffer(_PAD + block + _PAD, np.uint8)
    ink = data > 32
    edges = np.flatnonzero(ink[1:] != ink[:-1]) + 1
    starts, ends = edges[::2], edges[1::2]
    line_ends = np.flatnonzero(data == 10)
    bounds = np.concatenate([[0], starts.searchsorted(line_ends)])
    rows = np.flatnonzero(np.diff(bounds))
    first = bounds[rows]
    at = starts[first]
    is_range = (data[at] == 49) & (data[at + 1] == 48) & (data[at + 2] <= 32)
    rows, first = rows[is_range], first[is_range]
    ranges, counts = Ranges.blank(len(rows)), bounds[rows + 1] - first
    read = (counts >= _FEWEST_FIELDS) & (counts <= 10)
    dots = np.append(np.flatnonzero(data == 46), len(data) - len(_PAD))

    def field(number: int) -> tuple[Ints, Ints]:
        index = first + np.minimum(number, counts - 1)
        return starts[index], ends[index]

    if read.any():
        for number, column in (1, ranges.epoch_ps), (2, ranges.flight_ps):
            column[:], sound = _seconds(data, dots, *field(number))
            read &= sound
        read &= ranges.epoch_ps < _LATEST_S * PS_PER_S
        for number, (column, highest) in enumerate(
            zip(ranges.columns()[3:], _HIGHEST, strict=True), 4
        ):
            if (present := counts > number).any():
                values, sound = _whole(data, *field(number))
                read &= ~present | sound & (values <= highest) & (values >= -(number > 4))
                column[:] = np.where(present, values, column)
        read &= _name_configurations(data, *field(3), read, ranges, configurations)
    return Scan(line_ends - len(_PAD), rows, ranges, read)


def parse_range(fields: Sequence[str], configurations: list[str]) -> list[int]:
    """One record's columns, the slow way, with the reason if it cannot be read."""
    if len(fields) < _FEWEST_FIELDS:
        raise IndexError
    epoch_ps = parse_ps(fields[1])
    flight_ps = 0 if fields[2].lower() == "na" else parse_ps(fields[2])
    if not 0 <= epoch_ps < _LATEST_S * PS_PER_S:
        raise ValueError(f"{fields[1]} is not a second of the day")
    if abs(flight_ps) >= 2**63:
        raise ValueError(f"{fields[2]} s is too long for a flight")
    values = [0, 0, 0, 0, -1, -1]
    for index, text in enumerate(fields[4:10]):
        values[index] = -1 if text.lower() in NOT_AVAILABLE else whole(text.rstrip("."))
        if not -(index > 0) <= values[index] <= _HIGHEST[index]:
            raise ValueError(f"{text} is not a possible {_NAMES[index]}")
    return [epoch_ps, flight_ps, _index(configurations, fields[3].lower()), *values]


def _index(configurations: list[str], name: str) -> int:
    if name not in configurations:
        if len(configurations) == _MOST_CONFIGURATIONS:
            raise ValueError(f"there are over {_MOST_CONFIGURATIONS} system configurations")
        configurations.append(name)
    return configurations.index(name)


def _digits(data: Bytes, at: Ints, counts: Ints, width: int, leading: bool) -> tuple[Ints, Flags]:
    """Of `width` bytes at each place, the first or last few as a number, the rest as zeros."""
    digits = sliding_window_view(data, width)[at] - np.uint8(48)
    if counts.min() < width:
        places = _PLACES[:width] if leading else _PLACES[:width][::-1]
        digits *= places < np.clip(counts, 0, width).astype(np.uint8)[:, None]
    sound = digits.max(axis=1) < 10 if digits.max() > 9 else np.ones(len(at), bool)
    return (digits @ _TENS[-width:]).astype(np.int64), sound & (counts <= width)


def _seconds(data: Bytes, dots: Ints, starts: Ints, ends: Ints) -> tuple[Ints, Flags]:
    dot = dots[dots.searchsorted(starts)]
    width = min(max(int((dot - starts).max()), 1), 6)
    seconds, sound = _digits(data, dot - width, dot - starts, width, leading=False)
    part_ps, sound_part = _digits(data, dot + 1, ends - dot - 1, 12, leading=True)
    return seconds * PS_PER_S + part_ps, sound & sound_part & (dot < ends) & (ends - starts > 1)


def _whole(data: Bytes, starts: Ints, ends: Ints) -> tuple[Ints, Flags]:
    sizes = ends - starts
    width = min(int(sizes.max()), 9)
    values, sound = _digits(data, ends - width, sizes, width, leading=False)
    if not sound.all():
        a, b = data[starts] | 32, data[starts + 1] | 32
        unknown = (sizes == 2) & ((a == 110) & (b == 97) | (a == 45) & (b == 49))  # na, -1
        values[unknown], sound[unknown] = -1, True
    return values, sound


def _name_configurations(
    data: Bytes, starts: Ints, ends: Ints, read: Flags, ranges: Ranges, configurations: list[str]
) -> Flags:
    named = np.zeros(len(starts), bool)
    sizes = ends - starts
    keys = sliding_window_view(data, 8)[starts].view("<u8")[:, 0]
    keys = keys << (8 * (8 - np.minimum(sizes, 8))).astype(np.uint64)
    left = read & (sizes <= 8)
    while left.any() and len(configurations) < _MOST_CONFIGURATIONS:
        row = int(left.argmax())
        same = left & (keys == keys[row])
        name = data[starts[row] : ends[row]].tobytes().decode().lower()
        ranges.configuration[same] = _index(configurations, name)
        named, left = named | same, left & ~same
    return named


def format_ranges(
    ranges: Ranges, of_day_ps: Ints, configurations: Sequence[str], version: int
) -> bytes:
    """The records, with each field padded to the width of its longest."""

    def constant(text: bytes) -> Bytes:
        return np.broadcast_to(np.frombuffer(text, np.uint8), (len(ranges), len(text)))

    def seconds(ps: Ints) -> list[Bytes]:
        whole_s, part_ps = np.divmod(np.abs(ps), PS_PER_S)
        text = _spell(whole_s)
        if (ps < 0).any():
            text = np.column_stack([constant(b" "), text])
            text[ps < 0, (text[ps < 0] != 32).argmax(axis=1) - 1] = 45
        return [constant(b" "), text, constant(b"."), _spell(part_ps, zeros=12)]

    width = max(len(name.encode("ascii", "replace")) for name in configurations)
    names = [list(b" " + name.encode("ascii", "replace").ljust(width)) for name in configurations]
    pieces = [constant(b"10"), *seconds(of_day_ps), *seconds(ranges.flight_ps)]
    pieces.append(np.array(names, np.uint8)[ranges.configuration])
    for column in ranges.columns()[3 : 9 if version > 1 else 8]:
        unknown = column < 0
        text = _spell(np.where(unknown, 10, column).astype(np.int64))
        if unknown.any():
            text[unknown, -2:] = list(b"na" if version > 1 else b"-1")
        pieces += [constant(b" "), text]
    return np.concatenate([*pieces, constant(b"\n")], axis=1).tobytes()


def _spell(values: Ints, zeros: int = 0) -> Bytes:
    """Right-aligned decimal digits, in `zeros` places with leading zeros if that is given."""
    width = zeros or len(str(values.max()))
    text = np.empty((len(values), width), np.uint8)
    for place in range(width):
        rest = values // 10
        digits = values - rest * 10 + 48
        text[:, -1 - place] = digits if zeros or not place else np.where(values > 0, digits, 32)
        values = rest
    return text
