"""Tells subscribers what changes slowly: the site, the schedule, the Sun and the aircraft."""

import asyncio
from itertools import count

from stationd.bus.overview import SiteReport, Sky
from stationd.control.daemon.services import Services
from stationd.control.safety.holds import Vigil
from stationd.control.schedule.current import CurrentSchedule
from stationd.control.schedule.target_list import TargetList
from stationd.earth.sun import sun_az_el_deg

_SKY_EVERY_S = 2.0
_SKIES_TO_A_SITE = 5
_MASK_STEP_DEG = 5


async def keep_telling(
    services: Services, targets: TargetList, vigil: Vigil, agenda: CurrentSchedule
) -> None:
    config = services.config
    site, visible = config.station.site, config.pointing.visible
    corners_deg = sorted({*range(0, 360, _MASK_STEP_DEG), *visible.corners_deg.tolist()})
    mask_deg = [(round(az, 3), round(visible.limit_deg(float(az)), 2)) for az in corners_deg]
    x, y, z = site.xyz_m.round(4).tolist()
    for turn in count():
        now = services.clock.now()
        if turn % _SKIES_TO_A_SITE == 0:
            sun_az_deg, sun_el_deg = sun_az_el_deg(site, now)
            services.publish(
                SiteReport(
                    time=now.iso(3),
                    xyz_m=(x, y, z),
                    lat_deg=site.lat_deg,
                    lon_deg=site.lon_deg,
                    height_m=site.height_m,
                    mask_deg=mask_deg,
                    wavelength_nm=config.ranging.wavelength_nm,
                    downlinks_hz={
                        task.name: hz
                        for task in targets.tasks
                        if (hz := task.target_config.frequency_hz)
                    },
                    simulated=services.simulated,
                )
            )
            agenda.publish()
        services.publish(
            Sky(
                time=now.iso(3),
                sun_az_deg=round(sun_az_deg, 2),
                sun_el_deg=round(sun_el_deg, 2),
                sun_clearance_deg=config.safety.sun_clearance_deg,
                aircraft=vigil.airspace.seen(now, config.safety.aircraft_cone_deg),
            )
        )
        await asyncio.sleep(_SKY_EVERY_S)
