"""Doppler counts, from a phase-locked receiver and a counter."""

from stationd.bus.messages import DopplerCount, OrbitFix, SatelliteFix
from stationd.config.station import DopplerSection
from stationd.control.features.doppler_counter.products import make_products
from stationd.control.features.doppler_counter.service import DopplerCounter
from stationd.registry import DeviceSlot, Feature

FEATURE = Feature(
    "doppler-counter",
    DopplerCounter,
    sections={"doppler": DopplerSection},
    devices={"counter": DeviceSlot("counter")},
    messages=[DopplerCount, OrbitFix, SatelliteFix],
    products=["tdm"],
    make_products=make_products,
)
