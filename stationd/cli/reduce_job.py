"""Takes the passes of CRD files one by one, so that a bad one does not cost the others."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import typer

from stationd.cli import options, plots
from stationd.cli.output import complain, print_rows, progress_bar
from stationd.control.results.messages import normal_point_fields
from stationd.earth.site import Site
from stationd.errors import FileError, StationError
from stationd.formats.crd.model import CrdPass
from stationd.formats.crd.reader import read_crd
from stationd.formats.crd.writer import crd_blocks
from stationd.formats.sites import SiteList
from stationd.formats.text import write_blocks
from stationd.orbits.catalog import Catalog
from stationd.ranging import recorded as ranging
from stationd.ranging.model import RangeModel
from stationd.ranging.reduction import Reduction
from stationd.ranging.rules import RangingRules
from stationd.runtime.clock import SystemClock

_POINT_FORMATS = {
    "target": "",
    "station": "",
    "time": "",
    "flight_s": ".12f",
    "returns": ".0f",
    "rms_ps": ".1f",
}
_PASS_FORMATS = dict.fromkeys(("target", "station", "start", "end"), "") | {
    "events": ".0f",
    "returns": ".0f",
    "normal_points": ".0f",
    "rms_ps": ".1f",
    "time_bias_ms": ".4f",
    "range_bias_m": ".3f",
    "flat": "",
}
_MOST_ERRORS_SHOWN = 20


@dataclass
class ReduceJob:
    rules: RangingRules  # a bin or a clip of zero is left to each pass
    keep: bool
    catalog: Catalog | None
    site: str | None
    sites: list[Path] | None
    target: str | None
    station: str | None

    rows: list[dict[str, Any]] = field(default_factory=list)
    written: list[CrdPass] = field(default_factory=list)
    panels: list[plots.PassPanel] = field(default_factory=list)
    errors: list[StationError] = field(default_factory=list)
    unpredicted: list[StationError] = field(default_factory=list)
    stations: set[str] = field(default_factory=set)

    def run(self, files: list[Path], out: Path | None, plot: Path | None, as_json: bool) -> None:
        if plot:
            plots.require(plot)
        for path in files:
            with progress_bar(path.name) as progress:
                try:
                    self._take_file(path, progress, bool(plot))
                except FileError as error:
                    self.errors.append(error)
        passes = [row for row in self.rows if row["kind"] == "pass"]
        if self.unpredicted and len(self.unpredicted) == len(passes):
            raise self.unpredicted[0]
        if not (passes or self.errors):
            raise StationError(
                f"no pass in {', '.join(map(str, files))} is of that station and target"
            )
        if as_json:
            print_rows(self.rows, as_json, {})
        else:
            points = [row for row in self.rows if row["kind"] != "pass"]
            print_rows(points, as_json, _POINT_FORMATS)
            print(end="\n" * bool(points))
            print_rows(passes, as_json, _PASS_FORMATS)
        options.warn([f"{error}; its trend is fitted to the ranges" for error in self.unpredicted])
        if out and self.written:
            write_blocks(out, crd_blocks(self.written))
        elif out:
            options.warn([f"there are no normal points, so {out} was not written"])
        if plot and self.panels:
            plots.plot_passes(plot, self.panels)
        for each in self.errors[:_MOST_ERRORS_SHOWN]:
            complain(f"error: {each}")
        if len(self.errors) > _MOST_ERRORS_SHOWN:
            complain(f"error: and {len(self.errors) - _MOST_ERRORS_SHOWN} more")
        if self.errors:
            raise typer.Exit(1)

    def _take_file(self, path: Path, progress: Any, plotting: bool) -> None:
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
                    self._take_pass(path, recorded, site, plotting)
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
            return options.read_site(self.site, self.sites, this.session.start)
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
        plotting: bool,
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
        self.rows += [
            {"kind": "normal-point"} | who | normal_point_fields(p) | {"final": True}
            for p in points
        ]
        self.rows.append({"kind": "pass"} | who | _summary(recorded, result))
        if result and points:
            made = ranging.normal_point_pass(
                this, recorded.configuration, recorded.epoch_event, points, result
            )
            self.written.append(replace(made, produced=SystemClock().now()))
        if result and plotting:
            title = f"{this.target.name} from {this.station.code}, {recorded.start}"
            self.panels.append(
                plots.PassPanel.of(title, result, predicted=isinstance(model, RangeModel))
            )


def _summary(recorded: ranging.Recorded, result: Reduction | None) -> dict[str, Any]:
    scatter, bias = (result.scatter, result.bias) if result else (None, None)
    statistics = dict.fromkeys(("rms_ps", "skew", "kurtosis", "peak_minus_mean_ps"))
    return {
        "start": recorded.start.iso(12),
        "end": recorded.end.iso(12),
        "events": len(recorded.fired_ps),
        "returns": result.returns if result else 0,
        "normal_points": len(result.points) if result else 0,
        **(ranging.scatter_values(scatter) if scatter else statistics),
        "flat": result.flat if result else None,
        "time_bias_ms": round(bias.time_s * 1000, 6) if bias else None,
        "time_bias_sigma_ms": round(bias.time_sigma_s * 1000, 6) if bias else None,
        "range_bias_m": round(bias.range_m or 0, 5) if bias else None,
        "range_bias_sigma_m": round(bias.range_sigma_m or 0, 5) if bias else None,
    }
