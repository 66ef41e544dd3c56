"""A pass's final products, made from its journal."""

from dataclasses import dataclass, field
from pathlib import Path

import msgspec
import numpy as np

from stationd.doppler.counts import INTERVAL_S, BeatCounter, Downlink
from stationd.doppler.curve import Curve, fit_curve
from stationd.earth.instant import Instant
from stationd.earth.units import PS_PER_S, Flags, Ints
from stationd.errors import FileError
from stationd.fixes.bias import OrbitBias
from stationd.formats import crd, tdm
from stationd.formats.text import write_lines
from stationd.pointing.track import Track
from stationd.ranging.events import Events
from stationd.ranging.model import RangeModel
from stationd.ranging.pipeline import RangingPipeline, RangingRules
from stationd.ranging.reduction import reduce_pass
from stationd.ranging.search import search
from stationd.store.journal import Kind, read_journal
from stationd.store.records import PassContext, unpack_epochs, unpack_track

_SIMULATED = "Simulated data: not for analysis."
_FIXED_WEATHER = "The weather is fixed in the station's configuration, not measured."


@dataclass
class Products:
    events: int = 0
    returns: int = 0
    points: list[crd.NormalPoint] = field(default_factory=list)
    scatter: crd.Scatter | None = None
    laser_bias: OrbitBias | None = None
    counts: int = 0
    curve: Curve | None = None
    files: list[Path] = field(default_factory=list)


@dataclass
class _Pass:
    context: PassContext
    track: Track
    weather: list[crd.WeatherRecord]
    epochs_ps: dict[int, Ints]
    folder: Path
    produced: Instant


def make_products(journal: Path, produced: Instant) -> Products:
    """Writes the pass's files into `passes/<the journal's name>/`, beside the journal's folder."""
    recorded, products = _read(journal, produced), Products()
    if recorded.context.ranging:
        _make_ranges(recorded, recorded.context.ranging, products)
    if recorded.context.downlink:
        _make_doppler(recorded, recorded.context.downlink, products)
    return products


def _read(journal: Path, produced: Instant) -> _Pass:
    payloads: dict[int, list[bytes]] = {kind: [] for kind in Kind}
    for kind, payload in read_journal(journal):
        payloads.setdefault(kind, []).append(payload)
    if not (payloads[Kind.CONTEXT] and payloads[Kind.TRACK]):
        raise FileError.at(journal, None, "the journal ends before its pass begins")
    context = msgspec.json.decode(payloads[Kind.CONTEXT][0], type=PassContext)
    weather = [msgspec.json.decode(each, type=crd.WeatherRecord) for each in payloads[Kind.WEATHER]]
    weather.insert(0, context.weather)
    kinds = Kind.SHOTS, Kind.STOPS, Kind.BEATS
    return _Pass(
        context,
        unpack_track(payloads[Kind.TRACK][0]),
        [record for record in weather if record.measured] or weather,
        {kind: unpack_epochs(b"".join(payloads[kind])) for kind in kinds},
        journal.parent.parent / "passes" / journal.stem,
        produced,
    )


def _detect(
    model: RangeModel, rules: RangingRules, shots_ps: Ints, stops_ps: Ints
) -> tuple[Events, Flags]:
    pipeline = RangingPipeline(model, rules)
    edges_ps = np.arange(shots_ps[0], shots_ps[-1], PS_PER_S)[1:]
    seconds = [np.split(each, each.searchsorted(edges_ps)) for each in (shots_ps, stops_ps)]
    batches, flags, found_s = [], [], []
    for index, (shots, stops) in enumerate(zip(*seconds, strict=True)):
        events, signal = pipeline.add(shots, stops, last=index == len(edges_ps))
        batches.append(events)
        flags.append(signal)
        if window := pipeline.detector.window():
            pipeline.detector.offer(search(window))
        found_s += [times_s for times_s, _ in pipeline.detector.found]
        pipeline.detector.found = []
    events = Events.join(batches)
    return events, np.concatenate(flags) | np.isin(events.times_s, np.concatenate([[], *found_s]))


def _make_ranges(recorded: _Pass, rules: RangingRules, products: Products) -> None:
    context, base = recorded.context, recorded.track.base
    shots_ps, stops_ps = recorded.epochs_ps[Kind.SHOTS], recorded.epochs_ps[Kind.STOPS]
    if not len(shots_ps):
        return
    model = RangeModel(
        recorded.track,
        context.site,
        recorded.weather[0].weather,
        rules.wavelength_nm,
        rules.com_offset_m,
    )
    for record in recorded.weather:
        model.add_weather(record.time.since(base), record.weather)
    events, seeds = _detect(model, rules, shots_ps, stops_ps)
    if not len(events):
        return
    result = reduce_pass(model, rules, events, seeds)
    products.events, products.returns = len(events), int(result.signal.sum())
    products.points, products.scatter = result.points, result.scatter
    products.laser_bias = result.bias
    measured = all(record.measured for record in recorded.weather)
    session = crd.Session(
        station=context.ilrs,
        target=context.target,
        produced=recorded.produced,
        start=Instant(base.ps + int(events.fired_ps[0])),
        end=Instant(base.ps + int(events.fired_ps[-1])),
        wavelength_nm=rules.wavelength_nm,
        system_delay_ps=rules.system_delay_ps,
        weather=recorded.weather,
        quality_alert=2 if context.simulated else int(not measured),
        comments=[_SIMULATED] * context.simulated + [_FIXED_WEATHER] * (not measured),
    )
    full_rate = crd.full_rate_lines(session, base, events.fired_ps, events.flight_ps, result.signal)
    products.files.append(recorded.folder / session.file_name("frd"))
    write_lines(products.files[-1], full_rate)
    if result.points and result.scatter:
        products.files.append(recorded.folder / session.file_name("npt"))
        write_lines(
            products.files[-1], crd.normal_point_lines(session, result.points, result.scatter)
        )


def _make_doppler(recorded: _Pass, downlink: Downlink, products: Products) -> None:
    context, track = recorded.context, recorded.track
    counts = BeatCounter(track, downlink).add(recorded.epochs_ps[Kind.BEATS])
    if not counts:
        return
    products.counts, products.curve = len(counts), fit_curve(track, downlink, counts)
    segment = tdm.DopplerSegment(
        station=context.station,
        target=context.target.name,
        frequency_hz=downlink.frequency_hz,
        interval_s=INTERVAL_S,
        middles=[track.base.plus(count.start_s).rounded().plus(INTERVAL_S / 2) for count in counts],
        shifts_hz=[downlink.beat_hz - count.cycles / INTERVAL_S for count in counts],
    )
    products.files.append(recorded.folder / f"{recorded.folder.name}.tdm")
    comments = [_SIMULATED] * context.simulated
    write_lines(products.files[-1], tdm.tdm_lines(segment, recorded.produced, comments))
