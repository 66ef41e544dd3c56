"""What the fixes share: stations by name, the choice of target, and a state as a row."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from stationd.analysis import arguments
from stationd.analysis.arguments import Files, Place
from stationd.analysis.calls import ArgumentError, warn
from stationd.analysis.results import Ellipse, Row
from stationd.earth.instant import Instant
from stationd.earth.site import Site
from stationd.errors import StationError
from stationd.fixes.arcs import Arc
from stationd.formats.sites import SiteList
from stationd.formats.target import Target
from stationd.orbits.catalog import Catalog
from stationd.orbits.forecast import Forecast
from stationd.store.measurements import Measurements

Places: TypeAlias = Place | Iterable[Place] | Mapping[Any, Place]

STATE_FORMATS: dict[str, Any] = {"time": "", "target": "", "lat_deg": ".6f", "lon_deg": ".6f"} | {
    "height_m": ".2f",
    "sigma_m": ".2f",
    "sigma_m_s": ".4f",
}


class State(Row):
    """A satellite's position and velocity at one time, in the Earth-fixed frame."""

    _decimals = 12

    kind: str
    target: str
    time: Instant
    xyz_m: tuple[float, float, float]
    velocity_m_s: tuple[float, float, float] | None
    lat_deg: float
    lon_deg: float
    height_m: float
    sigma_m: float
    sigma_m_s: float | None
    sigma_enu_m: tuple[float, float, float]
    ellipse: Ellipse


def same_station(code: str, other: str) -> bool:
    return code.strip().upper().zfill(4) == other.strip().upper().zfill(4)


class Stations:
    """Where each station is, from the `site` and `sites` arguments."""

    def __init__(self, site: Places | None, sites: Files | None) -> None:
        if isinstance(site, Mapping):
            site = [f"{code}={arguments.site_text(place)}" for code, place in site.items()]
        places, self.files = arguments.site_texts(site, "--site"), arguments.paths(sites, "--sites")
        if not (places or self.files):
            raise ArgumentError("say where the stations are", "--sites or --site")
        self._places = [place.rpartition("=")[::2] for place in places]
        self._list = SiteList(self.files)
        self._unnamed: str | None = None

    def site(self, code: str, when: Instant) -> Site:
        for name, text in self._places:
            if name and same_station(name, code):
                return arguments.site(text, self.files, when)
        for name, text in self._places:
            if not name and self._unnamed in (None, code):
                self._unnamed = code
                return arguments.site(text, self.files, when)
        if not self.files:
            raise StationError(f"no position for station {code}: give --site {code}=SITE")
        return self._list.site(code, when)

    def of(self, arcs: Sequence[Arc]) -> dict[str, Site]:
        """A station with no position is left out with a warning. If none has one, this raises."""
        sites, errors = {}, []
        for code, arc in {arc.station: arc for arc in arcs}.items():
            try:
                sites[code] = self.site(code, arc.start)
            except StationError as error:
                errors.append(error)
        if not sites:
            raise errors[0]
        warn([f"{error}; its measurements are left out" for error in errors])
        return sites


def read_arcs(measurements: Measurements, files: list[Path]) -> list[Arc]:
    if not (arcs := measurements.read(files)):
        raise next(iter(measurements.skipped), StationError("the files hold no measurements"))
    warn([str(error) for error in measurements.skipped])
    return arcs


def by_target(
    arcs: Sequence[Arc], catalog: Catalog | None, wanted: str | None
) -> list[tuple[Target, Forecast | None, list[Arc]]]:
    """Groups arcs by target. An arc with no known target is assigned to the wanted target."""
    chosen = catalog.find(wanted) if catalog and wanted else None
    groups: dict[Target, tuple[Forecast | None, list[Arc]]] = {}
    known: dict[Target | None, Forecast | StationError | None] = {}
    for arc in arcs:
        if arc.target not in known:
            known[arc.target] = _forecast(arc.target, catalog, chosen)
        forecast = known[arc.target]
        if isinstance(forecast, StationError) or (chosen and forecast is not chosen):
            continue
        target = forecast.target if forecast else arc.target or _named(wanted, arcs)
        if wanted and not catalog and not (target.has_id(wanted) or target.has_name(wanted)):
            continue
        groups.setdefault(target, (forecast, []))[1].append(replace(arc, target=target))
    errors = [each for each in known.values() if isinstance(each, StationError)]
    if not groups:
        names = ", ".join(sorted({each.name for each in known if each}))
        raise StationError(
            f"the measurements are of another satellite: {names}"
            + (f", not {wanted}" if wanted else f"; {errors[0]}")
        )
    warn([] if wanted else [f"left out: {error}" for error in errors])
    return [(target, *group) for target, group in groups.items()]


def _forecast(
    target: Target | None, catalog: Catalog | None, chosen: Forecast | None
) -> Forecast | StationError | None:
    if catalog is None:
        return None
    if target is None:
        return chosen or catalog.find(None)
    try:
        return catalog.find_target(target)
    except StationError as error:
        return chosen if chosen and not (target.norad or target.ilrs) else error


def _named(wanted: str | None, arcs: Sequence[Arc]) -> Target:
    if wanted:
        return Target(wanted, int(wanted) if wanted.isdecimal() else None)
    named = {arc.target for arc in arcs if arc.target}
    return named.pop() if len(named) == 1 else Target("unnamed")
