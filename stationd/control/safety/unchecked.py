"""What the laser permit does not check at this station. `check`, the log and the page name each."""

from stationd.config.station import Config
from stationd.control.health.instruments import Instruments

_WIDE_ON_TARGET_DEG = 0.1
_LOW_ELEVATION_DEG = 10.0
_NEAR_SUN_DEG = 10.0


def unchecked(config: Config, instruments: Instruments) -> list[str]:
    found = _gaps_in_the_permit(config, instruments) if config.permit else []
    for name, device in instruments.partly_blind.items():
        found += [f"[{name}] {text}" for text in device.blind_spots]
    return found


def _gaps_in_the_permit(config: Config, instruments: Instruments) -> list[str]:
    pointing, safety, found = config.pointing, config.safety, []
    if not instruments.aircraft_feeds:
        found.append("aircraft are not checked; add [adsb], or guard against them by other means")
    senses = instruments.wind_and_rain.senses if instruments.wind_and_rain else frozenset()
    if missing := [each for each in ("wind", "rain") if each not in senses]:
        found.append(f"nothing senses {' or '.join(missing)}; use a [weather] driver that does")
    if config.clock.driver == "host":
        found.append("the host clock is not checked against GNSS; add a [clock]")
    if pointing.on_target_deg > _WIDE_ON_TARGET_DEG:
        found.append(
            f"the laser may fire {pointing.on_target_deg:g}° off its target, even in a slew; "
            "lower pointing.on_target_deg"
        )
    if safety.min_el_deg < _LOW_ELEVATION_DEG:
        found.append(
            f"the laser may fire as low as {safety.min_el_deg:g}°; raise safety.min_el_deg"
        )
    if safety.sun_clearance_deg < _NEAR_SUN_DEG:
        found.append(
            f"the laser may fire {safety.sun_clearance_deg:g}° from the Sun; "
            "raise safety.sun_clearance_deg"
        )
    if pointing.sun_avoidance_deg == 0:
        found.append("slews do not avoid the Sun; set pointing.sun_avoidance_deg")
    return found
