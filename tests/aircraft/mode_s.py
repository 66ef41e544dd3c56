"""Encodes Mode S extended squitters, so that a real decoder can be given any aircraft."""

import math

_GENERATOR = 0x1FFF409


def _bits(*fields):
    value = 0
    for width, field in fields:
        value = value << width | field
    return value


def _squitter(address, payload, icao):
    """Downlink format 17, or 18 with control field 1 for an address that is not ICAO's."""
    body = _bits((5, 17 if icao else 18), (3, 5 if icao else 1), (24, address), (56, payload))
    parity = body << 24
    for bit in range(111, 23, -1):
        if parity >> bit & 1:
            parity ^= _GENERATOR << bit - 24
    return f"{body << 24 | parity:028X}"


def _cpr(lat_deg, lon_deg, odd, span_deg):
    squeeze = (1 - math.cos(math.pi / 30)) / math.cos(math.radians(lat_deg)) ** 2
    zones = math.floor(math.tau / math.acos(1 - squeeze))
    sizes_deg = span_deg / (60 - odd), span_deg / (zones - odd)
    pairs = zip((lat_deg, lon_deg), sizes_deg, strict=True)
    return [(17, round(deg % size / size * 2**17) % 2**17) for deg, size in pairs]


def airborne(address, lat_deg, lon_deg, feet, odd, kind=11, icao=True):
    steps = (feet + 1000) // 25
    altitude = _bits((7, steps >> 4), (1, 1), (4, steps & 15))
    head = (5, kind), (3, 0), (12, altitude), (1, 0), (1, odd)
    return _squitter(address, _bits(*head, *_cpr(lat_deg, lon_deg, odd, 360)), icao)


def surface(address, lat_deg, lon_deg, odd):
    head = (5, 7), (7, 1), (8, 0), (1, 0), (1, odd)  # standing still
    return _squitter(address, _bits(*head, *_cpr(lat_deg, lon_deg, odd, 90)), True)


def velocity(address, east_kt, north_kt):
    speeds = [(11, (kt < 0) << 10 | abs(kt) + 1) for kt in (east_kt, north_kt)]
    return _squitter(address, _bits((5, 19), (3, 1), (5, 0), *speeds, (11, 1), (10, 0)), True)
