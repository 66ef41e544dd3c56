"""Positions from the messages that navigation satellites broadcast."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from stationd.earth.instant import Instant
from stationd.earth.units import EARTH_GM_M3_S2, S_PER_DAY, Floats
from stationd.formats.predictions.navigation import KeplerMessage, Message, StateMessage
from stationd.formats.target import Target
from stationd.orbits.chain import ChainedOrbit
from stationd.orbits.kepler import direction, true_anomaly
from stationd.orbits.models import MODELS
from stationd.orbits.orbit import Orbit, Provenance, require_span
from stationd.orbits.tabulated import TABLE_RANK_S

# Two hours, and the quarter of an hour within which a GLONASS message is current.
_REACH_S = 8100.0
_GALILEO_REACH_S = 4500.0, 11_700.0  # its elements are fitted to the hours after their epoch
_SLIP_RAD = 0.05
_SAME_EPOCH_S = 60  # a fresh upload is dated a few seconds before the message that it replaces
_GPS_GM_M3_S2 = 3.986005e14
_SPIN_RAD_S, _BEIDOU_SPIN_RAD_S = 7.2921151467e-5, 7.292115e-5
_BEIDOU_TILT_RAD = np.radians(5.0)


class KeplerOrbit:
    """The orbit in one message of GPS, Galileo, BeiDou, QZSS or NavIC."""

    def __init__(self, message: KeplerMessage) -> None:
        self._message, self.target, epoch = message, Target(message.code), message.epoch
        self.provenance = Provenance("broadcast", epoch)
        back_s, on_s = _GALILEO_REACH_S if message.code[0] == "E" else (_REACH_S, _REACH_S)
        self.start, self.end = epoch.plus(-back_s), epoch.plus(on_s)

    def positions_m(self, base: Instant, offsets_s: Floats) -> Floats:
        require_span(self, base, offsets_s)
        m, ages_s = self._message, base.since(self._message.epoch) + offsets_s
        beidou = m.code[0] == "C"
        gm = EARTH_GM_M3_S2 if m.code[0] in "CE" else _GPS_GM_M3_S2
        spin_rad_s = _BEIDOU_SPIN_RAD_S if beidou else _SPIN_RAD_S
        f = true_anomaly(m.anomaly + (np.sqrt(gm / m.a_m**3) + m.extra_motion) * ages_s, m.e)
        twice = np.array([np.cos(2 * (f + m.perigee)), np.sin(2 * (f + m.perigee))])
        by_u, by_r_m, by_i = np.array(m.harmonics) @ twice
        r_m = m.a_m * (1 - m.e**2) / (1 + m.e * np.cos(f)) + by_r_m
        node = m.node + m.node_rate * ages_s - spin_rad_s * m.of_week_s
        inclination = m.inclination + m.inclination_rate * ages_s + by_i
        x, y, z = r_m * direction(node, inclination, f + m.perigee + by_u).T
        if beidou and not 5 < int(m.code[1:]) < 59:  # geostationary: given in a tilted frame
            cos, sin = np.cos(_BEIDOU_TILT_RAD), np.sin(_BEIDOU_TILT_RAD)
            y, z = cos * y - sin * z, sin * y + cos * z
        level_m = (x + 1j * y) * np.exp(-1j * spin_rad_s * ages_s)
        return np.stack([level_m.real, level_m.imag, z], axis=1)

    def staleness_s(self, base: Instant, offsets_s: Floats) -> Floats:
        return np.abs(base.since(self._message.epoch) + offsets_s)


def broadcast_orbits(messages: Sequence[Message], model: str) -> Iterator[Orbit]:
    """One satellite's healthy messages, as an orbit for each unbroken stretch of them."""
    runs = [list(run) for _, run in groupby(sorted(messages, key=_order), lambda m: m.healthy)]
    for index, run in enumerate(runs):
        for chain in _chains(run, model) if run[0].healthy else []:
            # A satellite is set unhealthy for a manoeuvre, so nothing is carried into that time.
            if index:
                chain.start = max(chain.start, runs[index - 1][-1].epoch)
            if index + 1 < len(runs):
                chain.end = min(chain.end, runs[index + 1][0].epoch)
            if chain.start < chain.end:
                yield chain


def strays(messages: Sequence[Message]) -> list[Message]:
    """The messages that belong to another satellite.

    Such a message fits neither of its neighbours, though the neighbours fit each other.
    """
    ordered = sorted(messages, key=_order)
    places = [(each.epoch, *_longitude(each)) for each in ordered]

    def fits(earlier: int, later: int) -> bool:
        (then, was_rad, rate_rad_s), (now, is_rad, _) = places[earlier], places[later]
        slip_rad = math.remainder(was_rad + rate_rad_s * now.since(then) - is_rad, 2 * math.pi)
        return abs(slip_rad) < _SLIP_RAD

    return [
        ordered[at]
        for at in range(1, len(ordered) - 1)
        if not fits(at - 1, at) and not fits(at, at + 1) and fits(at - 1, at + 1)
    ]


def _longitude(m: Message) -> tuple[float, float]:
    """The approximate longitude of the node plus the argument of latitude, and its rate."""
    if isinstance(m, KeplerMessage):
        a_m, longitude = m.a_m, m.node - _SPIN_RAD_S * m.of_week_s + m.perigee + m.anomaly
    else:
        (x, y, z), (vx, vy, vz), a_m = m.xyz_m, m.velocity_m_s, math.hypot(*m.xyz_m)
        vx, vy = vx - _SPIN_RAD_S * y, vy + _SPIN_RAD_S * x
        node = math.atan2(y * vz - z * vy, x * vz - z * vx)
        longitude = node + math.atan2(z * math.hypot(vx, vy, vz), vz * a_m)
    return longitude, math.sqrt(EARTH_GM_M3_S2 / a_m**3) - _SPIN_RAD_S


def _order(message: Message) -> tuple[Instant, bool]:
    return message.epoch, message.healthy


def _chains(messages: Sequence[Message], model: str) -> list[ChainedOrbit]:
    groups: list[list[Orbit]] = []
    for message in messages:
        link, last = _link(message, model), groups[-1][-1] if groups else None
        if last is None or link.start >= last.end:
            groups.append([link])
        elif message.epoch.since(last.provenance.epoch) > _SAME_EPOCH_S:
            groups[-1].append(link)
    return [
        ChainedOrbit(links, Provenance("broadcast", links[-1].provenance.epoch), TABLE_RANK_S / 8)
        for links in groups
    ]


def _link(message: Message, model: str) -> Orbit:
    if isinstance(message, StateMessage):
        xyz_m, velocity_m_s = np.array(message.xyz_m), np.array(message.velocity_m_s)
    elif model == "auto":
        return KeplerOrbit(message)
    else:
        near_m = KeplerOrbit(message).positions_m(message.epoch, np.arange(-2.0, 3.0) * 10)
        xyz_m, velocity_m_s = near_m[2], np.array([1, -8, 0, 8, -1]) @ near_m / 120
    propagator, reach_s = (
        (MODELS["euler"], _REACH_S) if model == "auto" else (MODELS[model], S_PER_DAY)
    )
    return propagator(Target(message.code), message.epoch, xyz_m, velocity_m_s, reach_s)
