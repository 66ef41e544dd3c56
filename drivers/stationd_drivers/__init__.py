"""Instrument drivers: each is a pure codec and a thin asyncio part."""
