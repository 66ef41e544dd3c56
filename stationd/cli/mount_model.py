"""`stationd mount-model`."""

from pathlib import Path
from typing import Annotated

import typer

from stationd.cli import options
from stationd.cli.output import print_rows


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
    from stationd.analysis.mount_model import fit_mount_model

    terms, rows, summary = fit_mount_model(
        files,
        config=config,
        site=site,
        sites=sites,
        mount=mount,
        weather=weather,
        wavelength_nm=wavelength_nm,
        out=out,
    )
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
