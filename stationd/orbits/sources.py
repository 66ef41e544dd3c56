"""One prediction file, of any format, as orbits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from stationd.earth.units import EARTH_SPIN_RAD_S
from stationd.errors import FileError
from stationd.formats.ccsds import message_kind
from stationd.formats.cpf import is_cpf, parse_cpfs
from stationd.formats.oem import Oem, parse_oems
from stationd.formats.sp3 import is_sp3, parse_sp3s
from stationd.formats.target import sp3_target
from stationd.formats.text import one_word, read_lines
from stationd.formats.tle import BrokenTle, is_tle, parse_tles
from stationd.orbits.chain import ChainedOrbit
from stationd.orbits.elements import ElementOrbit
from stationd.orbits.forces import lengths
from stationd.orbits.numerical import NumericalOrbit
from stationd.orbits.orbit import GRACE_S, Orbit, Provenance
from stationd.orbits.tabulated import POINTS, TABLE_RANK_S, Table, TabulatedOrbit

_CPF_GAP_STEPS = 3.5
_SP3_GAP_STEPS = 1.5
_PRECISE_POINTS = 12
# States further apart along the orbit than this are too sparse for a polynomial.
_WIDEST_STEP_RAD = 0.4
_TOO_SHORT = f"interpolation needs {POINTS} positions in a row, and it has fewer"


@dataclass(frozen=True)
class Settings:
    max_age_s: float | None = None  # how far from its epoch an element set or a state is used
    model: str = "auto"


@dataclass
class Source:
    """What one file gave. A broken element set does not cost the others."""

    path: Path
    orbits: list[Orbit] = field(default_factory=list)
    broken: list[BrokenTle] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    cut_short: str | None = None  # why it seems so, where the rest can still be used


def read_source(path: Path, settings: Settings) -> Source:
    return parse_source(read_lines(path), path, settings)


def parse_source(lines: Sequence[str], path: Path, settings: Settings) -> Source:
    source = Source(path)
    for fits, orbits in _FORMATS:
        if fits(lines):
            source.orbits += orbits(lines, source, settings)
            if not source.orbits:
                raise (
                    source.broken[0].error
                    if source.broken
                    else FileError.at(path, None, _TOO_SHORT)
                )
            source.doubts += [source.cut_short] if source.cut_short else []
            return source
    cause = "not predictions: not CPF, TLE, SP3, RINEX navigation, OMM, OEM or a state vector"
    raise FileError.at(path, None, cause if any(lines) else "the file is empty")


def _cpf(lines: Sequence[str], source: Source, _: Settings) -> Iterator[Orbit]:
    for cpf in parse_cpfs(lines, source.path):
        if cpf.untrackable:
            raise FileError.at(source.path, None, cpf.untrackable)
        if len(cpf.offsets_s) < POINTS:
            raise FileError.at(source.path, None, _TOO_SHORT)
        provenance = Provenance(
            "cpf", cpf.start, cpf.provider, cpf.sequence, cpf.com_offset_m, cpf.com_applied
        )
        gap_s = _CPF_GAP_STEPS * float(np.median(np.diff(cpf.offsets_s)))
        for table in Table(cpf.offsets_s, cpf.xyz_m).stretches(gap_s):
            yield TabulatedOrbit(cpf.target, provenance, cpf.produced, cpf.base, table)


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
        orbit = _ephemeris(oem)
        orbit.start, orbit.end = oem.start, oem.end
        if oem.start < oem.end:
            yield orbit


def _ephemeris(oem: Oem) -> Orbit:
    xyz_m, velocity_m_s = oem.earth_fixed()
    provenance = Provenance("oem", oem.base, one_word(oem.segment.text("ORIGINATOR", "na")))
    rates_rad_s = (lengths(velocity_m_s) / lengths(xyz_m))[:, 0] + EARTH_SPIN_RAD_S
    steps_s = np.diff(oem.offsets_s)
    steps_rad = steps_s * np.maximum(rates_rad_s[1:], rates_rad_s[:-1])
    if len(xyz_m) >= POINTS and steps_rad.max() < _WIDEST_STEP_RAD:
        table = Table(oem.offsets_s, xyz_m)
        return TabulatedOrbit(oem.target, provenance, oem.produced, oem.base, table)
    reach_s = float(steps_s.max(initial=0)) + GRACE_S
    links = [
        NumericalOrbit(oem.target, oem.base.plus(offset_s), xyz, velocity, reach_s)
        for offset_s, xyz, velocity in zip(oem.offsets_s.tolist(), xyz_m, velocity_m_s, strict=True)
    ]
    return ChainedOrbit(links, provenance, TABLE_RANK_S / 4)


def _tle(lines: Sequence[str], source: Source, settings: Settings) -> Iterator[Orbit]:
    for each in parse_tles(lines, source.path):
        if isinstance(each, BrokenTle):
            source.broken.append(each)
        else:
            source.doubts += [each.doubt] if each.doubt else []
            yield ElementOrbit(each, settings.max_age_s)


_Reader = Callable[[Sequence[str], Source, Settings], Iterator[Orbit]]
_FORMATS: list[tuple[Callable[[Sequence[str]], bool], _Reader]] = [
    (is_cpf, _cpf),
    (is_sp3, _sp3),
    (lambda lines: message_kind(lines) == "OEM", _oem),
    (is_tle, _tle),
]
