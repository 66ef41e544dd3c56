"""Feeds of aircraft: ADS-B as aircraft.json or in the SBS-1 BaseStation format, and FLARM."""

from stationd_drivers.aircraft.flarm import Flarm, decode_gga, decode_pflaa
from stationd_drivers.aircraft.json_feed import AircraftJson
from stationd_drivers.aircraft.sbs1 import Sbs1, SbsOptions, decode_sbs

__all__ = [
    "AircraftJson",
    "Flarm",
    "Sbs1",
    "SbsOptions",
    "decode_gga",
    "decode_pflaa",
    "decode_sbs",
]
