"""Passes drawn on the sky: north up, east to the right, the zenith in the middle."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from stationd.earth.site import Site, az_el_deg
from stationd.orbits.forecast import Forecast
from stationd.plots.figure import new_figure
from stationd.pointing.lighting import Lighting
from stationd.pointing.mask import HorizonMask
from stationd.pointing.passes import Pass

_POINTS = 400
_GROUND = "#d9d9d9"


def plot_sky(
    passes: Sequence[tuple[Forecast, Pass, Lighting]], site: Site, mask: HorizonMask
) -> Figure:
    """Draws at most 20 passes, since there are no more colours."""
    figure = new_figure(11, 7)
    sky: Any = figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    az_deg, rim_deg = np.linspace(0, 360, 1441), min(mask.lowest_deg, 0)
    sky.fill_between(np.radians(az_deg), 90 - mask.limit_deg(az_deg), 90 - rim_deg, color=_GROUND)
    for index, (forecast, this, lighting) in enumerate(passes):
        colour = colormaps["tab20"](2 * index % 20 + index // 10)
        _draw_pass(sky, forecast, this, lighting, site, colour)
    sky.plot([], [], "o-", color="black", markevery=[0], label="rise, and sunlit")
    sky.plot([], [], ":", color="black", label="in the Earth's shadow")
    sky.set_rlim(0, 90 - rim_deg)
    sky.set_rgrids([30, 60], ["60°", "30°"])
    sky.set_thetagrids(range(0, 360, 45), ["N", "NE", "E", "SE", "S", "SW", "W", "NW"])
    sky.set_title(f"Passes over {site.lat_deg:.4f}°, {site.lon_deg:.4f}°; times are UTC")
    for text in figure.legend(loc="outside right upper", frameon=False).get_texts():
        text.set_parse_math(False)
    return figure


def _draw_pass(
    sky: Any, forecast: Forecast, this: Pass, lighting: Lighting, site: Site, colour: Any
) -> None:
    times_s = np.linspace(0, this.set.since(this.rise), _POINTS)
    az_deg, el_deg = az_el_deg(site.to_enu(forecast.positions_m(this.rise, times_s)))
    lit = np.ones(_POINTS, dtype=bool)
    for start, end in lighting.shadows:
        lit &= (times_s < start.since(this.rise)) | (times_s > end.since(this.rise))
    az_rad, zenith_deg = np.radians(az_deg), 90 - el_deg
    label = f"{this.rise.iso(0)[5:16].replace('T', ' ')}  {forecast.target.name}"
    sky.plot(az_rad, zenith_deg, ":", color=colour)
    sky.plot(az_rad, np.where(lit, zenith_deg, np.nan), color=colour, label=label)
    sky.plot(az_rad[0], zenith_deg[0], "o", color=colour, clip_on=False)
