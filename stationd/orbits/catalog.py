"""Prediction files of any format, read together and looked up by target."""

from collections.abc import Callable, Iterable, Iterator
from difflib import get_close_matches
from pathlib import Path

from stationd.errors import FileError, StationError
from stationd.formats.cpf import is_cpf, parse_cpfs
from stationd.formats.target import Target, plain_name
from stationd.formats.text import read_lines
from stationd.formats.tle import BrokenTle, is_tle, parse_tles
from stationd.orbits.elements import ElementOrbit
from stationd.orbits.forecast import Forecast
from stationd.orbits.orbit import Orbit
from stationd.orbits.tabulated import POINTS, cpf_orbits

_NAMES_SHOWN = 8


def prediction_files(paths: Iterable[Path]) -> list[Path]:
    """The paths, with each folder replaced by the files in it."""
    files: list[Path] = []
    for path in paths:
        try:
            inside = sorted(path.iterdir()) if path.is_dir() else None
        except OSError as error:
            raise FileError.at(path, None, error.strerror) from None
        if inside is None:
            files.append(path)
        else:
            files += [each for each in inside if each.is_file() and each.name[0] != "."]
    return files


class Catalog:
    """A broken element set is left out and listed in `broken`. Any other fault is an error."""

    def __init__(self, paths: Iterable[Path], max_tle_age_s: float | None = None) -> None:
        self._paths = list(paths)
        self.broken: list[BrokenTle] = []
        self.doubts: list[str] = []
        by_target: dict[int | str, Forecast] = {}
        for path in prediction_files(self._paths):
            for orbit in self._read(path, max_tle_age_s):
                key = orbit.target.norad or plain_name(orbit.target.name)
                by_target.setdefault(key, Forecast()).orbits.append(orbit)
        self.forecasts = list(by_target.values())
        if not self.forecasts:
            raise StationError(f"there are no prediction files in {self._where()}")

    def find(self, query: str | None) -> Forecast:
        """The target with this name or id. None will do where there is only one."""
        if query is None:
            if len(self.forecasts) == 1 and not self.broken:
                return self.forecasts[0]
            if len(self.forecasts) == 1:
                raise self.broken[0].error
            raise StationError(
                f"{self._where()} holds {len(self.forecasts)} targets, so name one: "
                f"{_listed(self.forecasts)}"
            )
        tests: tuple[Callable[[Target], bool], ...] = (
            lambda target: target.name.casefold() == query.strip().casefold(),
            lambda target: target.has_id(query),
            lambda target: target.has_name(query),
        )
        for test in tests:
            found = [each for each in self.forecasts if any(test(o.target) for o in each.orbits)]
            if len(found) == 1:
                return found[0]
            if found:
                raise StationError(
                    f"{query!r} fits {len(found)} targets, so give a number: {_listed(found)}"
                )
            for broken in self.broken:
                if test(broken.target):
                    raise broken.error
        by_name = {each.target.name.casefold(): each for each in self.forecasts}
        near = [by_name[name] for name in get_close_matches(query.casefold(), by_name)]
        hint = f"did you mean {_listed(near)}?" if near else f"it has {_listed(self.forecasts)}"
        raise StationError(f"unknown target {query!r}: not in {self._where()}; {hint}")

    def find_target(self, target: Target) -> Forecast:
        """The predictions for a target that a file of measurements names."""
        for forecast in self.forecasts:
            mine = forecast.target
            if (target.ilrs and mine.ilrs == target.ilrs) or (
                target.norad and mine.norad == target.norad
            ):
                return forecast
        return self.find(target.name)

    def _where(self) -> str:
        return ", ".join(map(str, self._paths))

    def _read(self, path: Path, max_tle_age_s: float | None) -> Iterator[Orbit]:
        lines = read_lines(path)
        if is_cpf(lines):
            for cpf in parse_cpfs(lines, path):
                if cpf.untrackable:
                    raise FileError.at(path, None, cpf.untrackable)
                orbits = cpf_orbits(cpf)
                if not orbits:
                    cause = f"interpolation needs {POINTS} positions in a row, and it has fewer"
                    raise FileError.at(path, None, cause)
                yield from orbits
        elif is_tle(lines):
            sets = parse_tles(lines, path)
            broken = [each for each in sets if isinstance(each, BrokenTle)]
            if len(broken) == len(sets):
                raise broken[0].error
            self.broken += broken
            for each in sets:
                if not isinstance(each, BrokenTle):
                    self.doubts += [each.doubt] if each.doubt else []
                    yield ElementOrbit(each, max_tle_age_s)
        elif any(lines):
            raise FileError.at(path, None, "not predictions: neither an ILRS CPF nor a TLE file")
        else:
            raise FileError.at(path, None, "the file is empty")


def _listed(forecasts: list[Forecast]) -> str:
    targets = [forecast.target for forecast in forecasts[:_NAMES_SHOWN]]
    names = [
        each.name if each.norad is None or each.name.isdigit() else f"{each.name} ({each.norad})"
        for each in targets
    ]
    return ", ".join(names) + (", ..." if len(forecasts) > _NAMES_SHOWN else "")
