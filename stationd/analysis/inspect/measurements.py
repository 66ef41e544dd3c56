"""What `stationd inspect` says of TDM, strf and IOD files."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from stationd.doppler.recorded import strf_arcs
from stationd.doppler.tracking import TrackingArcs
from stationd.errors import StationError
from stationd.fixes.rows import approach_fields
from stationd.formats.iod import Sighting, is_iod, parse_iod
from stationd.formats.strf import is_strf, parse_strf
from stationd.formats.tdm_reader import Tracking, is_tdm, parse_tdm
from stationd.formats.text import read_lines


def is_measurements(lines: Sequence[str]) -> bool:
    return is_tdm(lines) or is_strf(lines) or is_iod(lines)


def summarise_measurements(path: Path) -> Iterator[dict[str, Any] | StationError]:
    lines = read_lines(path)
    if is_tdm(lines):
        yield from (_segment(each) for each in parse_tdm(lines, path) if each.series)
    elif is_strf(lines):
        for arc in strf_arcs(parse_strf(lines, path)):
            row = {"format": "strf", "station": arc.station, "measurements": len(arc)}
            yield row | {"start": str(arc.start), "end": str(arc.end)} | approach_fields(arc)
    else:
        series: dict[tuple[str, str], list[Sighting]] = {}
        for each in parse_iod(lines, path):
            series.setdefault((each.target.name, each.station), []).append(each)
        for (target, station), mine in series.items():
            times = sorted(each.time for each in mine)
            row = {"format": "IOD", "target": target, "station": station, "sightings": len(mine)}
            yield row | {"start": str(times[0]), "end": str(times[-1])}


def _segment(tracking: Tracking) -> dict[str, Any]:
    segment = TrackingArcs(tracking)
    times = sorted(time for series in tracking.series.values() for time, _ in series)
    approach: dict[str, Any] = {"closest_time": None, "closest_range_m": None}
    with suppress(StationError):  # the file is sound even where no fix could use it
        if arcs := segment.doppler():
            approach = approach_fields(max(arcs, key=len))
    row = {"format": "TDM", "target": segment.target.name, "station": segment.station}
    row |= {"start": str(times[0]), "end": str(times[-1]), "data": " ".join(tracking.series)}
    return row | {"measurements": len(times)} | approach
