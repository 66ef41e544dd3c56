"""What a package needs to add a feature to the station. This is public, and stays compatible.

docs/drivers.md has a whole example.
"""

from stationd.bus.messages import Message
from stationd.commands.kinds import Command
from stationd.control.visit.active_visit import ActiveVisit, Activity
from stationd.control.visit.seam import Service, StationPort
from stationd.pointing.search import Offset
from stationd.registry import DeviceSlot, Feature
from stationd.store.products import Products
from stationd.store.recording import Recording

__all__ = [
    "ActiveVisit",
    "Activity",
    "Command",
    "DeviceSlot",
    "Feature",
    "Message",
    "Offset",
    "Products",
    "Recording",
    "Service",
    "StationPort",
]
