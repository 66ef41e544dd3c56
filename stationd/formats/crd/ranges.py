"""Range records in bulk. A kilohertz pass has millions, too many for a Python object each."""

import re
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

_SECONDS = re.compile(rb"\d{0,6}\.\d{0,13}")
_CACHED_LINES = 1024
_LONGEST = 200
_MOST_LAYOUTS = 40  # for lines of one length; beyond that the slow way is quicker
NOT_AVAILABLE = "na", "-na"  # the second is in the ILRS's own samples
_FEWEST_FIELDS = 6  # through the filter flag
# The highest value of: epoch event, filter flag, channel, stop number, and both amplitudes.
_HIGHEST = 6, 2, 9999, 9999, 999_999_999, 999_999_999
_NAMES = "epoch event", "filter flag", "channel", "stop number", "amplitude", "amplitude"
_LATEST_S = 2 * 86_400  # some stations count on past midnight
_MOST_CONFIGURATIONS = 100


@dataclass(frozen=True)
class Scan:
    """The ranges in a block of lines. Lines with an unusual layout are left to `parse_range`."""

    line_ends: Ints
    rows: Ints  # the line of each range
    ranges: Ranges  # with times of day for epochs
    read: Flags


def scan(block: bytes, configurations: list[str]) -> Scan:
    """Reads at once all the lines that have their digits in the same columns.

    `configurations` grows by each new name.
    """
    data = np.frombuffer(block + b"\n\n", np.uint8)
    line_ends = np.flatnonzero(data[:-2] == 10)
    starts = np.concatenate([[0], line_ends + 1])[:-1]
    indented = np.arange(len(starts))
    for _ in range(_LONGEST):
        indented = indented[(data[starts[indented]] == 32) | (data[starts[indented]] == 9)]
        if not len(indented):
            break
        starts[indented] += 1
    rows = np.flatnonzero(
        (data[starts] == 49) & (data[starts + 1] == 48) & (data[starts + 2] <= 32)
    )
    starts, lengths = starts[rows], line_ends[rows] - starts[rows]
    found = Scan(line_ends, rows, Ranges.blank(len(rows)), np.zeros(len(rows), bool))
    for length in np.flatnonzero(np.bincount(np.minimum(lengths, _LONGEST))[:_LONGEST]).tolist():
        left = np.flatnonzero(lengths == length)
        lines = sliding_window_view(data, length)[starts[left]]
        for _ in range(_MOST_LAYOUTS):
            others = _read_alike(lines, left, found, configurations)
            if not others.any():
                break
            lines, left = lines[others], left[others]
    return found


def _read_alike(lines: Bytes, at: Ints, found: Scan, configurations: list[str]) -> Flags:
    """Reads the lines that have the first line's layout, and returns those still to be read."""
    text = lines[0].tobytes()
    try:
        first = parse_range(text.decode("ascii").split(), configurations)
    except (ValueError, IndexError):
        return np.arange(len(lines)) > 0
    weights, varying = _weights(text)
    is_digit = weights.any(axis=1)
    # Tiled, since numpy is slow to broadcast along rows as short as these.
    lowest, span = (
        np.where(is_digit, np.uint8(48), lines[0]),
        np.where(is_digit, np.uint8(9), np.uint8(0)),
    )
    digits = lines - _tiled(lowest, len(lines))
    unlike = digits > _tiled(span, len(lines))
    others = unlike.any(axis=1) if unlike.any() else np.zeros(len(lines), bool)
    if others.any():
        digits, at = digits[~others], at[~others]
    parts = (digits[start : start + _CACHED_LINES] for start in range(0, len(at), _CACHED_LINES))
    sums = iter(np.concatenate([part.astype(np.float32) @ weights for part in parts]).T)
    rows = slice(at[0], at[-1] + 1) if at[-1] - at[0] == len(at) - 1 else at
    sound = np.ones(len(at), bool)
    for number, column in enumerate(found.ranges.columns()):
        if number not in varying:
            column[rows] = first[number]
        elif number < 2:
            seconds, micro, pico, tenths = (next(sums).astype(np.int64) for _ in range(4))
            column[rows] = ps = (seconds * 10**6 + micro) * 10**6 + pico + (tenths >= 5)
            sound &= ps < _LATEST_S * PS_PER_S
        else:
            values = next(sums)
            column[rows] = np.minimum(values, _HIGHEST[number - 3])
            sound &= values <= _HIGHEST[number - 3]
    found.read[rows] = sound
    return np.asarray(others)


def _tiled(row: Bytes, count: int) -> Bytes:
    return np.frombuffer(row.tobytes() * count, np.uint8).reshape(count, -1)


def _weights(text: bytes) -> tuple[NDArray[np.float32], set[int]]:
    """What each byte adds to each sum, and which columns those sums make.

    No sum has more than six digits, so float32 holds it exactly.
    """
    sums, varying = [np.zeros((len(text), 0), np.float32)], set()

    def add(end: int, start: int, stop: int) -> None:
        """For the digits from `start` to `stop`, whose units would stand just before `end`."""
        sums.append(np.zeros((len(text), 1), np.float32))
        places = np.arange(start, min(stop, end))
        sums[-1][places, 0] = 10.0 ** (end - 1 - places)

    for number, field in enumerate(list(re.finditer(rb"\S+", text))[1:10]):
        if number < 2 and _SECONDS.fullmatch(field[0]):
            dot = field.start() + field[0].index(b".")
            add(dot, field.start(), dot)
            for first, count in (1, 6), (7, 6), (13, 1):
                add(dot + first + count, dot + first, field.end())
        elif number > 2 and field[0].isdigit() and len(field[0]) <= 6:
            add(field.end(), *field.span())
        else:
            continue
        varying.add(number)
    return np.hstack(sums), varying


def parse_range(fields: Sequence[str], configurations: list[str]) -> list[int]:
    """Parses one range record. This is slow, but says what is wrong with a bad record."""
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
