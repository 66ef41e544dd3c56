"""Reads a CCSDS Tracking Data Message (503.0-B-2), as keywords or as XML."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

from stationd.earth.instant import Instant
from stationd.errors import FileError
from stationd.formats.ccsds import Segment, _text_items, _xml_items, is_xml, parse_time
from stationd.formats.text import blaming, finite

_START = re.compile(r"^\s*CCSDS_TDM_VERS|<(\w+:)?tdm[\s>]", re.I | re.M)


@dataclass
class Tracking:
    """One segment. Values are decimals, since a count of cycles has more digits than a float."""

    meta: Segment
    series: dict[str, list[tuple[Instant, Decimal]]] = field(default_factory=dict)


def is_tdm(lines: Sequence[str]) -> bool:
    return bool(_START.search("\n".join(lines[:200])[:20_000]))


def parse_tdm(lines: Sequence[str], path: Path) -> list[Tracking]:
    segments: list[Tracking] = []
    xml, in_data, epoch = is_xml(lines), False, ""
    for number, key, value in _xml_items(lines, path) if xml else _text_items(lines):
        if key == "META_START":
            if in_data and not xml:
                raise FileError.at(path, number, "the data before this have no DATA_STOP")
            segments.append(Tracking(Segment(path, number)))
            in_data = False
        elif key in ("DATA_START", "DATA_STOP", "META_STOP"):
            in_data = key == "DATA_START"
        elif not key:
            raise FileError.at(path, number, "the line is not KEYWORD = value")
        elif xml and key == "EPOCH":
            in_data, epoch = True, value
        elif in_data:
            with blaming(path, number):
                if not segments:
                    raise ValueError("these data have no META_START before them")
                time, reading = [epoch, value] if xml else [value.split()[at] for at in (0, 1)]
                finite(reading)
                when = parse_time(time, segments[-1].meta.scale)
                segments[-1].series.setdefault(key, []).append((when, Decimal(reading)))
        elif segments:
            segments[-1].meta.values.setdefault(key, (number, value))
    if in_data and not xml:
        raise FileError.at(path, len(lines), "the file is cut short: there is no DATA_STOP")
    if not any(each.series for each in segments):
        raise FileError.at(path, None, "the message holds no measurements")
    return segments
