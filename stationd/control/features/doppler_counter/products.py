"""A pass's TDM file, made from its journal."""

from pathlib import Path

from stationd.doppler.counts import INTERVAL_S, BeatCounter, GatedCounts
from stationd.doppler.curve import fit_curve
from stationd.earth.instant import Instant
from stationd.formats import tdm
from stationd.formats.text import write_lines
from stationd.store.products import FIXED_WEATHER, SIMULATED, Products
from stationd.store.recording import Recording


def make_products(
    recording: Recording, folder: Path, produced: Instant, products: Products
) -> None:
    if (downlink := recording.context.downlink) is None:
        return
    context, track = recording.context, recording.track
    counts = BeatCounter(track, downlink).add(recording.beats_ps)
    counts += GatedCounts(track, downlink).add(recording.gated_counts)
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
        weather=[(each.time, each.weather) for each in recording.weather],
    )
    comments = [SIMULATED] if context.simulated else []
    comments += [] if recording.weather[0].measured else [FIXED_WEATHER]
    products.files.append(folder / f"{folder.name}.tdm")
    write_lines(products.files[-1], tdm.tdm_lines(segment, produced, comments))
