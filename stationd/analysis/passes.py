"""The passes of targets over a site."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar

from stationd.analysis import arguments
from stationd.analysis.arguments import Duration, File, Files, Place, Time
from stationd.analysis.calls import ArgumentError, public, warn
from stationd.analysis.predictions import Predicted, read_catalog, warn_of
from stationd.analysis.results import PlottedTable, Row
from stationd.earth.instant import Instant
from stationd.earth.site import Site
from stationd.earth.units import S_PER_DAY
from stationd.errors import PredictionError
from stationd.orbits.forecast import Forecast
from stationd.pointing.lighting import Lighting, light_passes
from stationd.pointing.mask import HorizonMask, read_mask
from stationd.pointing.passes import Pass as FoundPass
from stationd.pointing.passes import find_all_passes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST_WINDOW_S = 400 * S_PER_DAY
_MOST_PLOTTED = 20


class Pass(Row):
    """One pass of a target over the site, and how the Sun lights it."""

    _decimals = 3

    target: str
    norad: int | None
    rise: Instant
    culmination: Instant
    set: Instant
    max_el_deg: float
    rise_az_deg: float
    set_az_deg: float
    light: str
    twilight: str
    sun_el_deg: float
    visible: bool
    shadow_entry: Instant | None
    shadow_exit: Instant | None
    visible_from: Instant | None
    visible_to: Instant | None

    def to_dict(self, decimals: int = 3) -> dict[str, Any]:
        """The row as the command's `--json` prints it, with so many decimals of a second."""
        return {k: v.iso(decimals) if type(v) is Instant else v for k, v in vars(self).items()}


class Passes(PlottedTable[Pass]):
    """Passes in order of rising, between `start` and `end`. The plot draws them on the sky."""

    _row_type = Pass
    formats: ClassVar = (
        dict.fromkeys(("target", "rise", "culmination", "set"), "")
        | dict.fromkeys(("max_el_deg", "rise_az_deg", "set_az_deg"), ".1f")
        | {"light": "", "twilight": ""}
    )

    def __init__(
        self, rows: Iterable[Pass], site: Site, mask: HorizonMask, start: Instant, end: Instant
    ) -> None:
        super().__init__(rows)
        self.site, self._mask, self.start, self.end = site, mask, start, end

    def _draw(self) -> "Figure":
        from stationd.plots.sky import plot_sky

        if len(self) > _MOST_PLOTTED:
            warn([f"the plot shows the first {_MOST_PLOTTED} of {len(self)} passes"])
        return plot_sky([row._source for row in self[:_MOST_PLOTTED]], self.site, self._mask)


@public
def passes(
    predictions: Predicted,
    site: Place,
    *,
    target: str | int | None = None,
    start: Time = "now",
    end: Time | None = None,
    min_el_deg: float = 0.0,
    mask: File | None = None,
    visible: bool = False,
    plot: File | None = None,
    sites: Files | None = None,
    model: str = "auto",
    max_tle_age: Duration | None = None,
) -> Passes:
    """Lists the passes over a site, of one target or of all, as `stationd passes` does.

    `site` is (lat_deg, lon_deg, height_m), a Site, or a station code that `sites` lists. `end`
    defaults to a day after `start`; a time with no zone is UTC. `mask` is a file of the skyline.
    `visible` keeps only the passes that are sunlit while the Sun is below -6°.
    """
    first = arguments.time(start, "--from")
    last = first.plus(S_PER_DAY) if end is None else arguments.time(end, "--to")
    if not 0 < last.since(first) <= _LONGEST_WINDOW_S:
        raise ArgumentError("it must be after --from, by 400 days at most", "--to")
    floor_deg = arguments.in_range(min_el_deg, -90, 90, "--min-el")
    plot, mask = arguments.plot_file(plot), arguments.optional_path(mask, "--mask")
    place = arguments.site(site, arguments.paths(sites, "--sites"), first)
    skyline = read_mask(mask, floor_deg) if mask else HorizonMask((), floor_deg)
    catalog, target = (
        read_catalog(predictions, max_tle_age, model),
        arguments.name(target, "--target"),
    )
    forecasts = [catalog.find(target)] if target else catalog.forecasts
    found, notes = _find(forecasts, place, (first, last), end is None, skyline)
    rows = (_row(each) for each in found if each[2].visible or not visible)
    result = Passes(rows, place, skyline, first, last)
    if plot:
        result.plot(plot)
    warn_of(catalog, first, last)
    warn(notes)
    return result


def _find(
    forecasts: list[Forecast],
    site: Site,
    window: tuple[Instant, Instant],
    open_ended: bool,
    mask: HorizonMask,
) -> tuple[list[tuple[Forecast, FoundPass, Lighting]], list[str]]:
    """The passes in order of rising, and what to warn of. Raises only if every target fails."""
    (first, last), failures, notes = window, [], []
    by_end: dict[Instant, list[Forecast]] = {}
    for forecast in forecasts:
        until = last
        if open_ended:  # nobody asked for the whole day
            until = next((min(b, last) for a, b in forecast.spans() if a <= first < b), last)
        try:
            forecast.require(first, until)
        except PredictionError as error:
            failures.append(error)
            continue
        by_end.setdefault(until, []).append(forecast)
        if until < last:
            notes.append(f"the predictions for {forecast.target.name} end at {until}")
    found = []
    for until, group in by_end.items():
        results = find_all_passes(group, site, first, until, mask.floor_deg, mask)
        failures += [each for each in results if isinstance(each, PredictionError)]
        lists = [each if isinstance(each, list) else [] for each in results]
        for forecast, mine, lit in zip(group, lists, light_passes(group, lists, site), strict=True):
            found += [(forecast, *each) for each in zip(mine, lit, strict=True)]
    if len(failures) == len(forecasts):
        raise failures[0]
    found.sort(key=lambda each: each[1].rise.ps)
    return found, [f"left out: {error}" for error in failures] + notes


def _row(found: tuple[Forecast, FoundPass, Lighting]) -> Pass:
    forecast, this, lighting = found
    target, seen, shadows = forecast.target, lighting.visible, lighting.shadows
    entry = leaving = None
    if shadows:
        entry = next((each.start for each in shadows if each.start > this.rise), None)
        leaving = next((each.end for each in shadows if each.end < this.set), None)
    fields = {
        "target": target.name,
        "norad": target.norad,
        "rise": this.rise,
        "culmination": this.culmination,
        "set": this.set,
        "max_el_deg": round(this.max_el_deg, 5),
        "rise_az_deg": round(this.rise_az_deg, 4),
        "set_az_deg": round(this.set_az_deg, 4),
        "light": lighting.light,
        "twilight": lighting.twilight,
        "sun_el_deg": round(lighting.sun_el_deg, 2),
        "visible": bool(seen),
        "shadow_entry": entry,
        "shadow_exit": leaving,
        "visible_from": seen[0].start if seen else None,
        "visible_to": seen[-1].end if seen else None,
    }
    return Pass(fields, found)
