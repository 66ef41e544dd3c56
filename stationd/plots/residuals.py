"""The residuals of reduced passes, with their normal points."""

from typing import Any

from matplotlib.figure import Figure

from stationd.plots.figure import NOISE, POINT, SIGNAL, new_figure
from stationd.plots.panel import PassPanel


def plot_passes(panels: list[PassPanel]) -> Figure:
    figure = new_figure(13, 3.6 * len(panels))
    rows = figure.subplots(len(panels), 3, squeeze=False, width_ratios=[3, 3, 1])
    for panel, axes in zip(panels, rows, strict=True):
        _draw_pass(panel, *axes)
    return figure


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
