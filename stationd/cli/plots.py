"""Plots, through matplotlib, which is an optional extra."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self

import numpy as np
import typer

from stationd.cli.output import complain
from stationd.earth.units import Flags, Floats
from stationd.errors import FileError, StationError
from stationd.ranging.reduction import Reduction
from stationd.ranging.trend import every_few

_SUFFIXES = ".png", ".svg", ".pdf"
_MOST_PANELS = 24
_MOST_DOTS = 20_000
SIGNAL, NOISE, POINT = "#1f6fb2", "#a8a8a8", "#d1342c"


def require(path: Path) -> None:
    """Fails now, rather than after the work is done."""
    if path.suffix.lower() not in _SUFFIXES:
        raise typer.BadParameter(
            f"the name must end in {', '.join(_SUFFIXES)}", param_hint="--plot"
        )
    if not find_spec("matplotlib"):
        raise StationError(
            "--plot needs matplotlib: pip install matplotlib, or stationd's plot extra"
        )


@dataclass(frozen=True)
class PassPanel:
    """What is drawn of one pass; small, however large the pass."""

    title: str
    predicted: bool
    times_s: Floats
    residuals_ps: Floats
    flat_ps: Floats
    signal: Flags
    reach_ps: float
    points: Floats  # rows of time, mean residual and its sigma

    @classmethod
    def of(cls, title: str, result: Reduction, predicted: bool) -> Self:
        signal, flat_ps = result.judge(result.sample)
        groups = np.flatnonzero(signal), np.flatnonzero(~signal)
        shown = np.concatenate([group[every_few(len(group), _MOST_DOTS)] for group in groups])
        start_s = float(result.sample.times_s[0])
        points = [
            (
                p.epoch.since(result.bins.base) - start_s,
                p.mean_ps,
                p.scatter.rms_ps / p.returns**0.5,
            )
            for p in result.points
        ]
        reach_ps = (
            2 * result.screening.half_width_ps if result.screening else np.abs(flat_ps).max() + 1
        )
        times_s, residuals_ps = (
            result.sample.times_s[shown] - start_s,
            result.sample.residual_ps[shown],
        )
        return cls(
            title,
            predicted,
            times_s,
            residuals_ps,
            flat_ps[shown],
            signal[shown],
            reach_ps,
            np.reshape(points, (-1, 3)),
        )


def plot_passes(path: Path, panels: list[PassPanel]) -> None:
    from matplotlib.figure import Figure

    if len(panels) > _MOST_PANELS:
        complain(f"warning: the plot shows the first {_MOST_PANELS} of {len(panels)} passes")
    panels = panels[:_MOST_PANELS]
    figure = Figure(figsize=(13, 3.6 * len(panels)), layout="constrained")
    rows = figure.subplots(len(panels), 3, squeeze=False, width_ratios=[3, 3, 1])
    for panel, axes in zip(panels, rows, strict=True):
        _draw_pass(panel, *axes)
    save(figure, path)


def save(figure: Any, path: Path) -> None:
    try:
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise FileError.at(path, None, f"cannot write: {error.strerror}") from None


def _draw_pass(panel: PassPanel, raw: Any, flat: Any, histogram: Any) -> None:
    for which, colour, label in (
        (~panel.signal, NOISE, "rejected"),
        (panel.signal, SIGNAL, "returns"),
    ):
        style = {"color": colour, "markersize": 2, "markeredgewidth": 0, "rasterized": True}
        raw.plot(panel.times_s[which], panel.residuals_ps[which] / 1000, ".", **style)
        flat.plot(panel.times_s[which], panel.flat_ps[which], ".", label=label, **style)
    flat.errorbar(*panel.points.T, fmt="o", color=POINT, markersize=4, label="normal points")
    flat.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=3,
        frameon=False,
        markerscale=2,
        borderaxespad=0,
    )
    raw.set_title(panel.title, loc="left", fontsize=11, parse_math=False)
    raw.set(
        xlabel="seconds",
        ylabel=f"less the {'prediction' if panel.predicted else 'fitted curve'}, ns",
    )
    flat.set(xlabel="seconds", ylabel="less the trend, ps", ylim=(-panel.reach_ps, panel.reach_ps))
    parts = [panel.flat_ps[panel.signal], panel.flat_ps[~panel.signal]]
    span = -panel.reach_ps, panel.reach_ps
    histogram.hist(
        parts, 40, range=span, stacked=True, orientation="horizontal", color=[SIGNAL, NOISE]
    )
    histogram.set(xlabel="events drawn", ylim=span, yticklabels=[])
