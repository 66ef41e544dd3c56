"""Instrument drivers: each is a pure codec and a thin asyncio part."""

from stationd_drivers.wire.link import Lines, LinkedDevice, LinkError, whole_line

__all__ = ["Lines", "LinkError", "LinkedDevice", "whole_line"]
