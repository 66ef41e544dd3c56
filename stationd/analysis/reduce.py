"""Normal points from full-rate CRD files. A bad pass does not cost the others."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from stationd.analysis import arguments
from stationd.analysis.arguments import Duration, File, Files, Place
from stationd.analysis.calls import ArgumentError, from_command, public, warn, write_last
from stationd.analysis.predictions import Predicted, listed, paths_of, read_catalog, warn_of
from stationd.analysis.results import PlottedTable, Row, Table
from stationd.control.results.messages import normal_point_fields
from stationd.earth.instant import Instant
from stationd.earth.site import Site
from stationd.errors import FileError, StationError
from stationd.formats.crd.model import CrdPass
from stationd.formats.crd.reader import read_crd
from stationd.formats.crd.writer import crd_blocks
from stationd.formats.sites import SiteList
from stationd.formats.text import write_blocks
from stationd.orbits.catalog import Catalog
from stationd.plots.panel import PassPanel
from stationd.ranging import recorded as ranging
from stationd.ranging.model import RangeModel
from stationd.ranging.reduction import Reduction
from stationd.ranging.rules import RangingRules
from stationd.runtime.clock import SystemClock

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PLOTTED = 24

Progress = Callable[[str], AbstractContextManager[Callable[[float], None] | None]]


class NormalPoint(Row):
    """One range that stands for all the returns in a bin of time."""

    _decimals = 12

    kind: str
    target: str
    station: str
    time: Instant
    seconds_of_day: float
    flight_s: float
    returns: int
    rms_ps: float
    skew: float | None
    kurtosis: float | None
    peak_minus_mean_ps: float | None
    final: bool


class NormalPoints(Table[NormalPoint]):
    """Normal points, pass by pass in order of time."""

    _row_type = NormalPoint
    formats: ClassVar = {
        "target": "",
        "station": "",
        "time": "",
        "flight_s": ".12f",
        "returns": ".0f",
        "rms_ps": ".1f",
    }


class ReducedPass(Row):
    """One pass: its statistics, its biases against the predictions, and its normal points."""

    _decimals = 12

    kind: str
    target: str
    station: str
    start: Instant
    end: Instant
    events: int
    returns: int
    normal_points: NormalPoints
    rms_ps: float | None
    skew: float | None
    kurtosis: float | None
    peak_minus_mean_ps: float | None
    flat: bool | None
    time_bias_ms: float | None
    time_bias_sigma_ms: float | None
    range_bias_m: float | None
    range_bias_sigma_m: float | None


class ReducedPasses(PlottedTable[ReducedPass]):
    """Reduced passes. `errors` says why any file or pass was left out."""

    _row_type = ReducedPass
    formats: ClassVar = dict.fromkeys(("target", "station", "start", "end"), "") | {
        "events": ".0f",
        "returns": ".0f",
        "normal_points": ".0f",
        "rms_ps": ".1f",
        "time_bias_ms": ".4f",
        "range_bias_m": ".3f",
        "flat": "",
    }

    def __init__(self, rows: Iterable[ReducedPass], errors: list[StationError]) -> None:
        super().__init__(rows)
        self.errors = errors

    @property
    def normal_points(self) -> NormalPoints:
        """The points of all the passes."""
        return NormalPoints(point for each in self for point in each.normal_points)

    def _draw(self) -> "Figure":
        from stationd.plots.residuals import plot_passes

        if len(panels := self._sources()) > _MOST_PLOTTED:
            warn([f"the plot shows the first {_MOST_PLOTTED} of {len(panels)} passes"])
        return plot_passes(panels[:_MOST_PLOTTED])


@public
def reduce(
    files: Files,
    predictions: Predicted | None = None,
    *,
    site: Place | None = None,
    sites: Files | None = None,
    target: str | int | None = None,
    station: str | int | None = None,
    bin: Duration | None = None,
    filter: str = "keep",
    min_returns: int | None = None,
    clip_sigmas: float | None = None,
    false_alarm_rate: float = 1e-5,
    out: File | None = None,
    plot: File | None = None,
    max_tle_age: Duration | None = None,
    progress: Progress | None = None,
) -> ReducedPasses:
    """Forms normal points from full-rate CRD files, as `stationd reduce` does.

    With `predictions`, and `site` or `sites`, each pass also gets its biases. Without them the
    trend is fitted to the ranges alone. `filter="redo"` ignores the file's signal flags. `out`
    writes CRD normal points. `progress` is called with each file's name, and gives a context
    manager whose value is told the share that has been read.
    """
    files, predictions = arguments.paths(files, "--files", required=True), listed(predictions)
    sites = arguments.paths(sites, "--sites")
    site = None if site is None else arguments.site_text(site)
    if predictions and not (site or sites):
        raise ArgumentError("it needs --site or --sites", "--predictions")
    bin_s = arguments.optional_duration_s(bin, "--bin") or 0
    arguments.in_range(bin_s or 1, 0.001, 86_400, "--bin")
    arguments.in_range(2 if clip_sigmas is None else clip_sigmas, 2, 100, "--clip-sigmas")
    arguments.in_range(false_alarm_rate, 1e-300, 0.5, "--false-alarm-rate")
    if min_returns is not None:
        arguments.in_range(min_returns, 1, float("inf"), "--min-returns")
    inputs = [*files, *paths_of(predictions)]
    out, plot = arguments.output(out, "--out", inputs), arguments.plot_file(plot, inputs)
    job = _Job(
        rules=RangingRules(bin_s, min_returns, clip_sigmas or 0, false_alarm_rate),
        keep=arguments.choice(filter, ("keep", "redo"), "--filter") == "keep",
        catalog=read_catalog(predictions, max_tle_age) if predictions else None,
        site=site,
        sites=sites,
        target=arguments.name(target, "--target"),
        station=arguments.name(station, "--station"),
        plotting=bool(plot) or not from_command(),
    )
    warn_of(job.catalog)
    for path in files:
        with progress(path.name) if progress else nullcontext() as tell:
            try:
                job.take_file(path, tell)
            except FileError as error:
                job.errors.append(error)
    if job.unpredicted and len(job.unpredicted) == len(job.passes):
        raise job.unpredicted[0]
    if not (job.passes or job.errors):
        raise StationError(f"no pass in {', '.join(map(str, files))} is of that station and target")
    if not from_command():  # the command lists the errors itself, and exits with 1
        if not job.passes:
            raise job.errors[0]
        warn(map(str, job.errors))
    warn(f"{error}; its trend is fitted to the ranges" for error in job.unpredicted)
    result = ReducedPasses(job.passes, job.errors)
    if out and job.written:
        write_last(partial(write_blocks, out, crd_blocks(job.written)))
    elif out:
        warn([f"there are no normal points, so {out} was not written"])
    if plot and any(each._source for each in result):
        write_last(partial(result.plot, plot))
    return result


@dataclass
class _Job:
    """The settings of one reduction, and what it has found so far."""

    rules: RangingRules  # a bin or a clip of zero is left to each pass
    keep: bool
    catalog: Catalog | None
    site: str | None
    sites: list[Path] | None
    target: str | None
    station: str | None
    plotting: bool

    passes: list[ReducedPass] = field(default_factory=list)
    written: list[CrdPass] = field(default_factory=list)
    errors: list[StationError] = field(default_factory=list)
    unpredicted: list[StationError] = field(default_factory=list)
    stations: set[str] = field(default_factory=set)

    def take_file(self, path: Path, progress: Callable[[float], None] | None) -> None:
        found = full_rate = 0
        for this in read_crd(path, progress):
            if isinstance(this, FileError):
                self.errors.append(this)
                continue
            found, full_rate = found + 1, full_rate + bool(len(this.ranges))
            if not (len(this.ranges) and self._is_wanted(this)):
                continue
            site = self._given_site(this)
            try:
                for recorded in ranging.recorded_ranges(this):
                    self._take_pass(path, recorded, site)
            except StationError as error:
                self.errors.append(FileError.at(path, this.line, f"this pass is left out: {error}"))
        if found and not full_rate:
            raise FileError.at(path, None, "it holds no full-rate ranges")

    def _is_wanted(self, this: CrdPass) -> bool:
        target, station = self.target, self.station
        return (not target or this.target.has_id(target) or this.target.has_name(target)) and (
            not station
            or station.zfill(4) == this.station.code
            or station.upper() == this.station.name.upper()
        )

    @cached_property
    def _site_list(self) -> SiteList:
        return SiteList(self.sites or [])

    def _given_site(self, this: CrdPass) -> Site | StationError | None:
        if self.site:
            self.stations.add(this.station.code)
            if len(self.stations) > 1:
                codes = " and ".join(sorted(self.stations))
                raise StationError(
                    f"--site cannot be both {codes}; give --sites, or pick one by --station"
                )
            return arguments.site(self.site, self.sites, this.session.start)
        if not self.sites:
            return None
        sites = self._site_list
        try:
            return sites.site(this.station.code, this.session.start)
        except StationError as error:
            return error

    def _take_pass(
        self,
        path: Path,
        recorded: ranging.Recorded,
        place: Site | StationError | None,
    ) -> None:
        this, model = recorded.crd, None
        site = place if isinstance(place, Site) else None
        if self.catalog:
            try:
                if site is None:
                    raise StationError(place)
                model = ranging.predicted(recorded, self.catalog.find_target(this.target), site)
            except StationError as error:
                self.unpredicted.append(FileError.at(path, this.line, error))
        rules = replace(
            self.rules,
            bin_s=self.rules.bin_s or ranging.default_bin_s(recorded, model),
            clip_sigmas=self.rules.clip_sigmas or recorded.clip_sigmas,
        )
        result = ranging.reduce_recorded(recorded, model, rules, site, self.keep)
        points = [recorded.as_filed(point) for point in result.points] if result else []
        who = {"target": this.target.name, "station": this.station.code}
        panel = None
        if result and points:
            made = ranging.normal_point_pass(
                this, recorded.configuration, recorded.epoch_event, points, result
            )
            self.written.append(replace(made, produced=SystemClock().now()))
        if result and self.plotting:
            title = f"{this.target.name} from {this.station.code}, {recorded.start}"
            panel = PassPanel.of(title, result, predicted=isinstance(model, RangeModel))
        rows = NormalPoints(
            NormalPoint.from_json(
                {"kind": "normal-point"} | who | normal_point_fields(point) | {"final": True}
            )
            for point in points
        )
        fields = {"kind": "pass"} | who | _summary(recorded, result) | {"normal_points": rows}
        self.passes.append(ReducedPass(fields, panel))


def _summary(recorded: ranging.Recorded, result: Reduction | None) -> dict[str, Any]:
    scatter, bias = (result.scatter, result.bias) if result else (None, None)
    statistics = dict.fromkeys(("rms_ps", "skew", "kurtosis", "peak_minus_mean_ps"))
    return {
        "start": recorded.start,
        "end": recorded.end,
        "events": len(recorded.fired_ps),
        "returns": result.returns if result else 0,
        "normal_points": None,  # holds the key's place in the row
        **(ranging.scatter_values(scatter) if scatter else statistics),
        "flat": result.flat if result else None,
        "time_bias_ms": round(bias.time_s * 1000, 6) if bias else None,
        "time_bias_sigma_ms": round(bias.time_sigma_s * 1000, 6) if bias else None,
        "range_bias_m": round(bias.range_m or 0, 5) if bias else None,
        "range_bias_sigma_m": round(bias.range_sigma_m or 0, 5) if bias else None,
    }
