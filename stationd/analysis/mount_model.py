"""A mount model, fitted to files of sightings."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stationd.analysis import arguments
from stationd.analysis.calls import ArgumentError, warn
from stationd.config.load import load_config, use_earth_tables
from stationd.earth.atmosphere import Atmosphere, Weather, standard_weather
from stationd.earth.orientation import table_warnings
from stationd.earth.site import Site
from stationd.errors import FileError
from stationd.formats.mount_model import MOUNT_KINDS, write_model
from stationd.formats.sightings import Seen, Sighting, read_sightings
from stationd.pointing.geometry import Geometry
from stationd.pointing.model_fit import ModelFit, fit_model
from stationd.pointing.stars import star_seen

_USUAL_SIGMA_ARCSEC = 2.0
_LOWEST_STAR_DEG = -1.0


Rows = list[dict[str, Any]]


def fit_mount_model(
    files: list[Path],
    *,
    config: Path | None,
    site: str | None,
    sites: list[Path] | None,
    mount: str | None,
    weather: str | None,
    wavelength_nm: float,
    out: Path | None,
) -> tuple[Rows, Rows, dict[str, Any]]:
    """Gives a row for each term, a row for each sighting, and a summary of the fit."""
    if not (config or site):
        raise ArgumentError("give it, or --config", "--site")
    kind = next((each for each in MOUNT_KINDS if each == (mount or "").lower()), None)
    if mount and not kind:
        raise ArgumentError(f"choose {', '.join(MOUNT_KINDS)}", "--mount")
    arguments.in_range(wavelength_nm, 300, 1700, "--wavelength-nm")
    usual = arguments.weather(weather)
    geometry, place = _from_config(config) if config else (Geometry(), None)
    sightings = _read(files)
    if out and out.resolve() in {each.resolve() for each in (config, *_paths(files)) if each}:
        raise FileError.at(out, None, "the model would overwrite one of its own inputs")
    if site or place is None:
        when = next((each.time for each in sightings if each.time), arguments.time("now", ""))
        place = arguments.site(site or "", sites, when)
    geometry = replace(geometry, kind=kind or geometry.kind, lat_deg=place.lat_deg)
    for each in sightings:
        if len(each.axes_deg) != len(geometry.axis_names):
            cause = "a four-axis mount, and no other, has cradle_az_deg and cradle_el_deg"
            raise FileError.at(each.path, each.line, cause)
    seen = _seen(sightings, place, usual, wavelength_nm)
    fit = fit_model(
        geometry,
        np.array(seen),
        np.array([each.axes_deg for each in sightings]),
        np.array([each.sigma_arcsec or _USUAL_SIGMA_ARCSEC for each in sightings]),
    )
    if out:
        note = f"Fitted to {fit.used.sum()} sightings, with an RMS of {fit.rms_arcsec:.2f} arcsec."
        write_model(out, geometry.kind, fit.terms, [note])
    return _rows(fit, sightings, seen, geometry)


def _from_config(path: Path) -> tuple[Geometry, Site]:

    config = load_config(path)
    use_earth_tables(config.earth)
    return Geometry(
        config.pointing.mount, axis_az_deg=config.pointing.axis_az_deg
    ), config.station.site


def _paths(given: list[Path]) -> list[Path]:
    paths = []
    for path in given:
        inside = sorted(path.glob("[!.]*.[cC][sS][vV]*")) if path.is_dir() else [path]
        if not inside:
            raise FileError.at(path, None, "the folder holds no CSV files")
        paths += inside
    return list(dict.fromkeys(paths))


def _read(given: list[Path]) -> list[Sighting]:

    return [each for path in _paths(given) for each in read_sightings(path)]


def _seen(
    sightings: list[Sighting], site: Site, usual: Weather | None, wavelength_nm: float
) -> list[Seen]:

    seen, warnings = [], []
    for each in sightings:
        if isinstance(each.place, Seen):
            seen.append(each.place)
            continue
        assert each.time
        weather = each.weather or usual
        air = Atmosphere(site, weather or standard_weather(site.height_m), wavelength_nm)
        seen.append(star_seen(each.place, site, each.time, air))
        if seen[-1].el_deg < _LOWEST_STAR_DEG:
            cause = f"the star was {-seen[-1].el_deg:.0f}° below the horizon"
            raise FileError.at(each.path, each.line, f"{cause}; check its place, time and the site")
        warnings += table_warnings(each.time)
        if weather is None:
            warnings.append("no weather is given: 10 K puts 5″ on a star at 20°; use --weather")
    warn(list(dict.fromkeys(warnings)))
    return seen


def _rows(
    fit: ModelFit, sightings: list[Sighting], seen: list[Seen], geometry: Geometry
) -> tuple[Rows, Rows, dict[str, Any]]:
    terms: Rows = [
        {
            "kind": "term",
            "term": name,
            "value_arcsec": None if name in fit.left_out else getattr(fit.terms, name),
            "sigma_arcsec": fit.sigmas_arcsec.get(name),
            "left_out": fit.left_out.get(name),
        }
        for name in (*fit.sigmas_arcsec, *fit.left_out)
    ]
    results = zip(sightings, seen, fit.residuals_arcsec.tolist(), fit.used.tolist(), strict=True)
    rows: Rows = [
        {
            "kind": "sighting",
            "file": str(each.path),
            "line": each.line,
            "name": each.name,
            "az_deg": place.az_deg,
            "el_deg": place.el_deg,
            "residual_az_arcsec": residuals[0],
            "residual_el_arcsec": residuals[1],
            "used": used,
        }
        for each, place, residuals, used in results
    ]
    summary = {
        "kind": "fit",
        "mount": geometry.kind,
        "used": int(fit.used.sum()),
        "rejected": int((~fit.used).sum()),
        "before_rms_arcsec": fit.before_rms_arcsec,
        "rms_arcsec": fit.rms_arcsec,
        "sky_sigma_arcsec": fit.sky_sigma_arcsec,
    }
    return terms, rows, summary
