"""`stationd mount-model`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stationd.cli import options
from stationd.cli.output import print_rows
from stationd.errors import FileError

if TYPE_CHECKING:
    from stationd.earth.atmosphere import Weather
    from stationd.earth.site import Site
    from stationd.formats.sightings import Seen, Sighting
    from stationd.pointing.geometry import Geometry
    from stationd.pointing.model_fit import ModelFit

_USUAL_SIGMA_ARCSEC = 2.0
_LOWEST_STAR_DEG = -1.0


def mount_model(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="CSV files, or folders.")],
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the site and the mount from a config.")
    ] = None,
    site: Annotated[str | None, options.SITE] = None,
    sites: options.Sites = None,
    mount: Annotated[
        str | None,
        typer.Option(
            metavar="KIND", help="alt-az, equatorial, x-y or four-axis. [default: alt-az]"
        ),
    ] = None,
    weather: Annotated[
        str | None,
        typer.Option(metavar="HPA,KELVIN,PERCENT", help="For stars whose rows give none."),
    ] = None,
    wavelength_nm: Annotated[
        float, typer.Option(metavar="N", help="At which the stars were seen.")
    ] = 550.0,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the model, for pointing.model_file.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Fit a mount model to sightings of stars, ground targets and satellites."""
    from dataclasses import replace

    import numpy as np

    from stationd.earth.atmosphere import Weather
    from stationd.formats.mount_model import MOUNT_KINDS, write_model
    from stationd.pointing.geometry import Geometry
    from stationd.pointing.model_fit import fit_model

    if not (config or site):
        raise typer.BadParameter("give it, or --config", param_hint="--site")
    kind = next((each for each in MOUNT_KINDS if each == (mount or "").lower()), None)
    if mount and not kind:
        raise typer.BadParameter(f"choose {', '.join(MOUNT_KINDS)}", param_hint="--mount")
    options.in_range(wavelength_nm, 300, 1700, "--wavelength-nm")
    with options.usage("--weather"):
        usual = Weather(*options.numbers(weather, "HPA,KELVIN,PERCENT")) if weather else None
    geometry, place = _from_config(config) if config else (Geometry(), None)
    sightings = _read(files)
    if out and out.resolve() in {each.resolve() for each in (config, *_paths(files)) if each}:
        raise FileError.at(out, None, "the model would overwrite one of its own inputs")
    if site or place is None:
        when = next((each.time for each in sightings if each.time), options.read_time("now", ""))
        place = options.read_site(site or "", sites, when)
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
    _show(fit, sightings, seen, geometry, as_json)


def _from_config(path: Path) -> tuple["Geometry", "Site"]:
    from stationd.config.load import load_config, use_earth_tables
    from stationd.pointing.geometry import Geometry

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


def _read(given: list[Path]) -> list["Sighting"]:
    from stationd.formats.sightings import read_sightings

    return [each for path in _paths(given) for each in read_sightings(path)]


def _seen(
    sightings: list["Sighting"], site: "Site", usual: "Weather | None", wavelength_nm: float
) -> list["Seen"]:
    from stationd.earth.atmosphere import Atmosphere, standard_weather
    from stationd.earth.orientation import table_warnings
    from stationd.formats.sightings import Seen
    from stationd.pointing.stars import star_seen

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
    options.warn(list(dict.fromkeys(warnings)))
    return seen


def _show(
    fit: "ModelFit",
    sightings: list["Sighting"],
    seen: list["Seen"],
    geometry: "Geometry",
    as_json: bool,
) -> None:
    terms: list[dict[str, Any]] = [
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
    rows: list[dict[str, Any]] = [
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
    if as_json:
        print_rows([*terms, *rows, summary], True, {})
        return
    columns = {"term": "", "value_arcsec": ".2f", "sigma_arcsec": ".2f", "left_out": ""}
    print_rows(terms, False, columns)
    print()
    figures = dict.fromkeys(("before_rms_arcsec", "rms_arcsec", "sky_sigma_arcsec"), ".2f")
    print_rows([summary], False, {"mount": "", "used": ".0f", "rejected": ".0f"} | figures)
    options.warn(
        [
            f"{row['file']}, line {row['line']}: rejected, {row['residual_az_arcsec']:+.0f}″ in "
            f"azimuth and {row['residual_el_arcsec']:+.0f}″ in elevation from the model"
            for row in rows
            if not row["used"]
        ]
    )
