"""A daemon that runs a satellite tracking station.

The public Python surface is what `__all__` lists here, in `stationd.devices` and in
`stationd.subscribe`.
"""

from stationd.errors import StationError

__version__ = "0.1.0"
__all__ = ["StationError", "__version__"]
