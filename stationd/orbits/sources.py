"""One prediction file, of any format, as orbits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from stationd.earth.frames import turned
from stationd.earth.orientation import spin
from stationd.earth.units import EARTH_GM_M3_S2, EARTH_SPIN_RAD_S, LIGHT_M_S, Floats
from stationd.errors import FileError
from stationd.formats.ccsds import message_kind
from stationd.formats.predictions.cpf import Cpf, is_cpf, parse_cpfs
from stationd.formats.predictions.navigation import is_navigation, parse_navigation
from stationd.formats.predictions.oem import Oem, parse_oems
from stationd.formats.predictions.omm import is_omm, parse_omms
from stationd.formats.predictions.sp3 import is_sp3, parse_sp3s
from stationd.formats.predictions.state import State, is_state, parse_states
from stationd.formats.predictions.tle import BrokenTle, Tle, is_tle, parse_tles
from stationd.formats.target import Target, sp3_target
from stationd.formats.text import one_word, read_lines
from stationd.orbits.broadcast import broadcast_orbits, strays
from stationd.orbits.chain import ChainedOrbit
from stationd.orbits.elements import ElementOrbit
from stationd.orbits.forces import Forces, lengths
from stationd.orbits.models import MODELS
from stationd.orbits.numerical import NumericalOrbit
from stationd.orbits.orbit import GRACE_S, Orbit, Provenance
from stationd.orbits.propagated import REACH_S
from stationd.orbits.tabulated import POINTS, TABLE_RANK_S, Table, TabulatedOrbit

_CPF_GAP_STEPS = 3.5
_SP3_GAP_STEPS = 1.5
_OEM_GAP_S = 86_401
_PRECISE_POINTS = 12
# States further apart along the orbit than this are too sparse for a polynomial.
_WIDEST_STEP_RAD = 0.4
_TOO_SHORT = f"interpolation needs {POINTS} positions in a row, and it has fewer"


class NotPredictionsError(FileError):
    """The file is of some other kind, rather than damaged predictions."""


@dataclass(frozen=True)
class Settings:
    """The user's choices about how predictions are read."""

    max_age_s: float | None = None  # how far from its epoch an element set or a state is used
    model: str = "auto"


@dataclass
class Source:
    """The orbits read from one file, with its broken element sets and its warnings."""

    path: Path
    orbits: list[Orbit] = field(default_factory=list)
    broken: list[BrokenTle] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    cut_short: str | None = None  # why it seems so, where the rest can still be used


def format_of(lines: Sequence[str]) -> str | None:
    """Which kind of predictions these are, if any."""
    return next((kind for kind, (fits, _) in _FORMATS.items() if fits(lines)), None)


def read_source(path: Path, settings: Settings) -> Source:
    lines, source = read_lines(path), Source(path)
    if (kind := format_of(lines)) is None:
        cause = "not predictions: not CPF, TLE, SP3, RINEX navigation, OMM, OEM or a state vector"
        raise NotPredictionsError.at(path, None, cause if any(lines) else "the file is empty")
    try:
        source.orbits += _FORMATS[kind][1](lines, source, settings)
    except ValueError as error:
        raise FileError.at(path, None, error) from None
    if not source.orbits:
        cause = (
            "it has no two useable states within a day of each other"
            if kind == "oem"
            else _TOO_SHORT
        )
        raise source.broken[0].error if source.broken else FileError.at(path, None, cause)
    source.doubts += [source.cut_short] if source.cut_short else []
    return source


def _cpf(lines: Sequence[str], source: Source, _: Settings) -> Iterator[Orbit]:
    for cpf in parse_cpfs(lines, source.path):
        if cpf.untrackable:
            raise FileError.at(source.path, None, cpf.untrackable)
        if len(cpf.offsets_s) < POINTS:
            raise FileError.at(source.path, None, _TOO_SHORT)
        offsets = cpf.com_offset_m, cpf.com_applied, cpf.relativity_m
        provenance = Provenance("cpf", cpf.start, cpf.provider, cpf.sequence, *offsets)
        gap_s = _CPF_GAP_STEPS * float(np.median(np.diff(cpf.offsets_s)))
        for table in _cpf_table(cpf).stretches(gap_s):
            orbit = TabulatedOrbit(cpf.target, provenance, cpf.produced, cpf.base, table)
            # With two legs the table is of bounces, a light time after the file's own times.
            fired = np.searchsorted(cpf.offsets_s, table.times_s[[0, -1]], side="right") - 1
            orbit.start, orbit.end = map(cpf.base.plus, cpf.offsets_s[fired])
            yield orbit


def _cpf_table(cpf: Cpf) -> Table:
    """Where the target is in the Earth's frame, and when."""
    up_m = turned(cpf.frame(cpf.base, cpf.offsets_s), cpf.xyz_m)
    if cpf.receive_m is None:
        return Table(cpf.offsets_s, up_m)
    # The legs are the Sun's view of the shot, each in the Earth's axes at its own end. The Earth's
    # motion lengthens one as it shortens the other, so the bounce is at their mean.
    range_m = (lengths(up_m) + lengths(cpf.receive_m)) / 2
    light_s = range_m[:, 0] / LIGHT_M_S
    down_m = turned(cpf.frame(cpf.base, cpf.offsets_s + 2 * light_s), cpf.receive_m)
    toward = spin(up_m, -EARTH_SPIN_RAD_S * light_s) - spin(down_m, EARTH_SPIN_RAD_S * light_s)
    if (lengths(toward) < 1.99 * range_m).any():
        raise ValueError("the receive positions do not point back along the transmit positions")
    return Table(cpf.offsets_s + light_s, toward * (range_m / lengths(toward)))


def _sp3(lines: Sequence[str], source: Source, _: Settings) -> Iterator[Orbit]:
    for sp3 in parse_sp3s(lines, source.path):
        if len(sp3.epochs_s) < POINTS:
            continue
        provenance = Provenance("sp3", sp3.base, one_word(sp3.agency))
        gap_s = _SP3_GAP_STEPS * float(np.median(np.diff(sp3.epochs_s)))
        for code, each in sp3.satellites.items():
            whole = Table(np.array(each.offsets_s), np.array(each.xyz_m), _PRECISE_POINTS)
            produced = sp3.base.plus(each.observed_s)
            for table in whole.stretches(gap_s, each.manoeuvres):
                yield TabulatedOrbit(sp3_target(code), provenance, produced, sp3.base, table)


def _oem(lines: Sequence[str], source: Source, settings: Settings) -> Iterator[Orbit]:
    for oem in parse_oems(lines, source.path):
        source.cut_short = source.cut_short or oem.shortfall
        xyz_m, velocity_m_s = oem.earth_fixed()
        if len(xyz_m) == 1 and not oem.shortfall:
            yield _propagated(State(oem.target, oem.base, xyz_m[0], velocity_m_s[0]), settings)
            continue
        cuts = np.flatnonzero(np.diff(oem.offsets_s) > _OEM_GAP_S) + 1
        for part in np.split(np.arange(len(xyz_m)), cuts):
            offsets_s = oem.offsets_s[part]
            start, end = (
                max(oem.start, oem.base.plus(offsets_s[0])),
                min(oem.end, oem.base.plus(offsets_s[-1])),
            )
            if start < end:
                orbit = _ephemeris(oem, offsets_s, xyz_m[part], velocity_m_s[part])
                orbit.start, orbit.end = start, end
                yield orbit


def _ephemeris(oem: Oem, offsets_s: Floats, xyz_m: Floats, velocity_m_s: Floats) -> Orbit:
    provenance = Provenance("oem", oem.base, one_word(oem.segment.text("ORIGINATOR", "na")))
    rates_rad_s = (lengths(velocity_m_s) / lengths(xyz_m))[:, 0] + EARTH_SPIN_RAD_S
    steps_s = np.diff(offsets_s)
    steps_rad = steps_s * np.maximum(rates_rad_s[1:], rates_rad_s[:-1])
    if len(xyz_m) >= POINTS and steps_rad.max() < _WIDEST_STEP_RAD:
        table = Table(offsets_s, xyz_m)
        return TabulatedOrbit(oem.target, provenance, oem.produced, oem.base, table)
    reach_s = float(steps_s.max()) + GRACE_S
    links = [
        NumericalOrbit(oem.target, oem.base.plus(offset_s), xyz, velocity, reach_s)
        for offset_s, xyz, velocity in zip(offsets_s.tolist(), xyz_m, velocity_m_s, strict=True)
    ]
    return ChainedOrbit(links, provenance, TABLE_RANK_S / 4)


def _states(lines: Sequence[str], source: Source, settings: Settings) -> Iterator[Orbit]:
    return (_propagated(state, settings) for state in parse_states(lines, source.path))


def _propagated(state: State, settings: Settings) -> Orbit:
    moving_m_s = state.velocity_m_s + np.cross([0, 0, EARTH_SPIN_RAD_S], state.xyz_m)
    inverse_a = 2 / np.linalg.norm(state.xyz_m) - moving_m_s @ moving_m_s / EARTH_GM_M3_S2
    along_m_s2 = -state.drag_rad_s2 / (1.5 * inverse_a) if inverse_a > 0 else 0.0
    forces = Forces(radiation_m2_kg=state.radiation_m2_kg, along_m_s2=float(along_m_s2))
    given = state.target, state.epoch, state.xyz_m, state.velocity_m_s
    orbit = MODELS[settings.model](*given, settings.max_age_s or REACH_S, forces)
    if state.burn and state.burn >= state.epoch:
        orbit.end = min(orbit.end, state.burn)
    return orbit


def _navigation(lines: Sequence[str], source: Source, settings: Settings) -> Iterator[Orbit]:
    navigation = parse_navigation(lines, source.path)
    source.doubts += [f"left out: {fault}" for fault in navigation.faults]
    for code, messages in sorted(navigation.messages.items()):
        for stray in strays(messages):
            messages.remove(stray)
            cause = f"the message of {code} for {stray.epoch} is of some other satellite"
            source.doubts.append(f"left out: {FileError.at(source.path, None, cause)}")
        if orbits := list(broadcast_orbits(messages, settings.model)):
            yield from orbits
        else:
            error = FileError.at(source.path, None, f"{code} is marked as unhealthy")
            source.broken.append(BrokenTle(Target(code), error))


def _elements(lines: Sequence[str], source: Source, settings: Settings) -> Iterator[Orbit]:
    for each in (parse_omms if is_omm(lines) else parse_tles)(lines, source.path):
        if isinstance(each, BrokenTle):
            source.broken.append(each)
        else:
            source.doubts += [each.doubt] if isinstance(each, Tle) and each.doubt else []
            yield ElementOrbit(each, settings.max_age_s)


_Reader = Callable[[Sequence[str], Source, Settings], Iterator[Orbit]]
_FORMATS: dict[str, tuple[Callable[[Sequence[str]], bool], _Reader]] = {
    "cpf": (is_cpf, _cpf),
    "sp3": (is_sp3, _sp3),
    "oem": (lambda lines: message_kind(lines) == "OEM", _oem),
    "broadcast": (is_navigation, _navigation),
    "state": (is_state, _states),
    "omm": (is_omm, _elements),
    "tle": (is_tle, _elements),
}
