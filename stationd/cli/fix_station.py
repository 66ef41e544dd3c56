"""The work of `stationd fix station`."""

from collections import Counter
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import typer

from stationd.cli import fix_plots, options
from stationd.cli.fix_inputs import read_arcs, same_station
from stationd.cli.output import print_rows
from stationd.earth.instant import Instant
from stationd.earth.site import Site
from stationd.errors import FixError, StationError
from stationd.fixes.arcs import Arc
from stationd.fixes.rows import pass_fields, station_fields
from stationd.fixes.station.fix import LeftOut, StationFix, fix_stations
from stationd.formats.sites import SiteList
from stationd.orbits.catalog import Catalog
from stationd.store.measurements import Measurements
from stationd.store.surveying import with_predictions

_FORMATS = {"station": "", "lat_deg": ".8f", "lon_deg": ".8f", "height_m": ".3f"} | {
    "ellipse_95": "",
    "sigma_up_m": ".3f",
    "passes": ".0f",
    "used": ".0f",
    "rejected": ".0f",
    "rms_m": ".4f",
    "rms_hz": ".2f",
}
_PASS_FORMATS = {"station": "", "target": "", "start": "", "measurements": ".0f", "used": ".0f"} | {
    "max_el_deg": ".1f",
    "closest_time": "",
    "closest_range_m": ".0f",
    "reason": "",
}
_BASELINE_FORMATS = {"from": "", "to": "", "chord_m": ".3f", "sigma_m": ".3f", "geodesic_m": ".3f"}


@dataclass
class StationJob:
    catalog: Catalog
    target: str | None
    stations: list[str]
    near: list[str]
    sites: list[Path] | None
    hold_height: bool
    orbit_error_m: float | None

    def run(self, files: list[Path], list_passes: bool, plot: Path | None, as_json: bool) -> None:
        arcs = read_arcs(Measurements(), files)
        names = self._names(arcs)
        arcs = [arc for arc in arcs if arc.station in names]
        when = arcs[len(arcs) // 2].start
        listed = self._listed(names, when)
        given = (options.read_site(text, self.sites, when) for text in self.near)
        near = listed | dict(zip(names, given, strict=False))
        if self.hold_height and len(near) < len(names):
            raise typer.BadParameter("it needs --near, for the height", param_hint="--hold-height")
        passes, unpredicted = with_predictions(arcs, self.catalog, self.target, self.orbit_error_m)
        for name in names:
            if not any(each.arc.station == name for each in passes):
                reason = next(each.reason for each in unpredicted if each.arc.station == name)
                raise StationError(f"no pass of station {name} can be used: {reason}")
        passes.sort(key=lambda each: names.index(each.arc.station))
        try:
            fixes, lines = fix_stations(passes, near, self.hold_height)
        except FixError as error:
            if not unpredicted:
                raise
            others = f"{len(unpredicted)} more were left out: {unpredicted[0].reason}"
            raise FixError(f"{error}. Of the passes given, {others}") from None
        fixes = [_with(fix, unpredicted) for fix in fixes]
        baselines = [
            {"kind": "baseline", "from": one, "to": other}
            | {key: round(value, 6) for key, value in asdict(line).items()}
            for (one, other), line in lines.items()
        ]
        _show(fixes, self._listed(names, fixes[0].time), baselines, list_passes, as_json)
        options.warn_of(self.catalog)
        if plot:
            fix_plots.plot_stations(plot, fixes)

    def _names(self, arcs: list[Arc]) -> list[str]:
        present = sorted({arc.station for arc in arcs})
        names = []
        for code in self.stations:
            if not (found := [name for name in present if same_station(name, code)]):
                raise StationError(f"no measurements of station {code}; only {', '.join(present)}")
            names += found[:1]
        if not names and len(present) > (1 if self.near else 2):
            raise StationError(f"say which station with --station: {', '.join(present)}")
        names = list(dict.fromkeys(names)) or present
        if len(self.near) > len(names):
            raise typer.BadParameter("give at most one for each station", param_hint="--near")
        return names

    def _listed(self, names: list[str], when: Instant) -> dict[str, Site]:
        sites, found = SiteList(self.sites or []), {}
        for name in names:
            with suppress(StationError):
                found[name] = sites.site(name, when)
        return found


def _with(fix: StationFix, unpredicted: list[LeftOut]) -> StationFix:
    mine = [each for each in unpredicted if each.arc.station == fix.station]
    return replace(fix, left_out=fix.left_out + mine)


def _show(
    fixes: list[StationFix],
    listed: dict[str, Site],
    baselines: list[dict[str, Any]],
    list_passes: bool,
    as_json: bool,
) -> None:
    rows = [{"kind": "fix/station", "station": fix.station} | station_fields(fix) for fix in fixes]
    for row, fix in zip(rows, fixes, strict=True):
        if fix.station in listed:
            row["from_listed_enu_m"] = listed[fix.station].to_enu(fix.site.xyz_m).round(4).tolist()
    passes = [row for fix in fixes for row in pass_fields(fix)] if list_passes else []
    if as_json:
        print_rows([*rows, *baselines, *passes], as_json, {})
    else:
        print_rows(passes, as_json, _PASS_FORMATS)
        print(end="\n" * bool(passes))
        formats = {k: spec for k, spec in _FORMATS.items() if rows[0].get(k, 0) is not None}
        print_rows([row | _for_people(row) for row in rows], as_json, formats)
        for row in rows:
            print("xyz:{:.4f},{:.4f},{:.4f}".format(*row["xyz_m"]), end="")
            offset_m = row.get("from_listed_enu_m")
            print(
                "  {:+.3f} m east, {:+.3f} north, {:+.3f} up from its listed position".format(
                    *offset_m
                )
                if offset_m
                else ""
            )
        print(end="\n" * bool(baselines))
        print_rows(baselines, as_json, _BASELINE_FORMATS)
    for fix in fixes:
        firsts = {each.reason[:25]: each for each in reversed(fix.left_out)}
        counts = Counter(each.reason[:25] for each in fix.left_out)
        options.warn(fix.notes)
        options.warn(
            [
                f"left out the pass of {each.arc.start}"
                + f" and {counts[key] - 1} like it" * (counts[key] > 1)
                + f": {each.reason}"
                for key, each in firsts.items()
                if not list_passes
            ]
        )


def _for_people(row: dict[str, Any]) -> dict[str, Any]:
    major_m, minor_m, azimuth_deg = row["ellipse"].values()
    digits = int(np.clip(2 - np.floor(np.log10(max(major_m, 1e-3))), 0, 4))
    ellipse = f"{major_m:.{digits}f} by {minor_m:.{digits}f} m at {azimuth_deg:.0f} deg"
    return {"ellipse_95": ellipse, "sigma_up_m": row["sigma_enu_m"][2]}
