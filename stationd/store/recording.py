"""A pass, read back from its journal."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from stationd.doppler.counts import Count
from stationd.earth.units import PS_PER_S, Ints
from stationd.errors import FileError
from stationd.formats.crd.model import WeatherRecord
from stationd.ranging.calibration import Calibration
from stationd.ranging.events import Events
from stationd.ranging.pairing import Pairer
from stationd.store.journal import Kind, read_journal
from stationd.store.records import (
    AnglesRecord,
    PassContext,
    unpack_amplitudes,
    unpack_epochs,
    unpack_track,
)

_EVENTS = Kind.SHOTS, Kind.STOPS, Kind.AMPLITUDES, Kind.GROUND_SHOTS, Kind.GROUND_STOPS
_BATCH_SHOTS, _BATCH_PS = 500_000, 4 * PS_PER_S


class Recording:
    """Holds everything but the laser's events, which are streamed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        payloads: dict[int, list[bytes]] = {kind: [] for kind in Kind}
        for kind, payload in read_journal(path):
            if kind not in _EVENTS:
                payloads.setdefault(kind, []).append(payload)
        if not (payloads[Kind.CONTEXT] and payloads[Kind.TRACK]):
            raise FileError.at(path, None, "the journal ends before its pass begins")
        decode = msgspec.json.decode
        self.context = decode(payloads[Kind.CONTEXT][0], type=PassContext)
        if (laser := self.context.laser) and payloads[Kind.LATE]:
            rules = replace(laser.rules, late_s=decode(payloads[Kind.LATE][-1], type=float))
            self.context = replace(self.context, laser=replace(laser, rules=rules))
        self.track = unpack_track(payloads[Kind.TRACK][0])
        weather = [
            self.context.weather,
            *(decode(each, type=WeatherRecord) for each in payloads[Kind.WEATHER]),
        ]
        self.weather = [record for record in weather if record.measured] or weather
        self.calibrations = [decode(each, type=Calibration) for each in payloads[Kind.CALIBRATION]]
        self.doubts = list(dict.fromkeys(each.decode() for each in payloads[Kind.DOUBT]))
        self.gated_counts = [decode(each, type=Count) for each in payloads[Kind.COUNT]]
        self.angles = [decode(each, type=AnglesRecord) for each in payloads[Kind.ANGLES]]
        self.beats_ps = unpack_epochs(b"".join(payloads[Kind.BEATS]))

    def events(self, pairer: Pairer) -> Iterator[Events]:
        shots, stops, amplitudes = ([np.empty(0, np.int64)] for _ in range(3))
        amplitude: Ints | None = None
        waiting = 0

        def paired(last: bool) -> Events:
            shots_ps, stops_ps, heard = (
                np.concatenate(each) for each in (shots, stops, amplitudes)
            )
            del shots[1:], stops[1:], amplitudes[1:]
            return pairer.add(shots_ps, stops_ps, heard if (heard >= 0).any() else None, last)

        for kind, payload in read_journal(self.path):
            if kind == Kind.STOPS:
                stops.append(unpack_epochs(payload))
                amplitudes.append(np.full(len(stops[-1]), -1) if amplitude is None else amplitude)
            elif kind == Kind.SHOTS and payload:
                shots.append(unpack_epochs(payload))
                waiting += len(shots[-1])
                if waiting >= _BATCH_SHOTS or shots[-1][-1] - shots[1][0] >= _BATCH_PS:
                    waiting = 0
                    yield paired(last=False)
            amplitude = unpack_amplitudes(payload) if kind == Kind.AMPLITUDES else None
        yield paired(last=True)
