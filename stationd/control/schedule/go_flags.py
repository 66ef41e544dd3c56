"""The go/no-go files by which a mission allows its satellite to be ranged."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from stationd.control.schedule.targets import ScheduledTarget
from stationd.devices import Instant
from stationd.errors import FileError
from stationd.formats.target import Target
from stationd.formats.text import read_lines
from stationd.runtime.clock import Clock, SystemClock
from stationd.runtime.executor import Executor

_VERDICT_LASTS_S = 15.0
_AHEAD_S = 10.0  # how far a file server's clock may lead this host's
_LARGEST_BYTES = 65_536
# Alone, or after a name and its numbers. Any other word might be a negation.
_GO = re.compile(r"(?:(\S+)((?:\s+-?[0-9]{1,12})+)\s+)?go", re.IGNORECASE)
_TOO_OLD = "its go flag is too old; fetch it again"


@dataclass(frozen=True)
class _Flag:
    """A go flag's file, and the target that it must name."""

    path: Path
    lasts_s: float
    target: Target


def _flags(target: ScheduledTarget) -> list[_Flag]:
    about = target.forecast.target
    return [_Flag(each.go_file, each.go_lasts_s, about) for each in target.entries if each.go_file]


def _verdict(flag: _Flag, clocks: Sequence[Instant]) -> float | str:
    """For how many more seconds the flag says go, or why it does not."""
    try:
        if not flag.path.is_file():
            return "its go flag is missing"
        status = flag.path.stat()
        if status.st_size > _LARGEST_BYTES:
            return "its go flag does not say go"
        lines = [line for line in map(str.strip, read_lines(flag.path)) if line[:1] not in "#"]
    except (OSError, FileError):
        return "its go flag cannot be read"
    if len(lines) != 1 or not (found := _GO.fullmatch(lines[0])):
        return "its go flag does not say go"
    name, numbers, lasts_s = found[1], (found[2] or "").split(), flag.lasts_s
    if name and not _is_about(flag.target, name, numbers):
        return "its go flag is another satellite's"
    if len(numbers) >= 3 and (minutes := int(numbers[2])):
        lasts_s = min(lasts_s, 60 * minutes)
    written = Instant.from_unix_ns(status.st_mtime_ns)
    age_s = min((now.since(written) for now in clocks), key=abs)
    if age_s < -_AHEAD_S:
        return "its go flag is dated in the future; check the clock of whatever writes it"
    return lasts_s - max(age_s, 0) if age_s <= lasts_s else _TOO_OLD


def _is_about(target: Target, name: str, numbers: Sequence[str]) -> bool:
    """The numbers are the ILRS id and the SIC. Where neither can be compared, the name decides."""
    agreed = []
    if int(numbers[0]) > 0 and target.ilrs:
        agreed.append(target.has_id(numbers[0]))
    if len(numbers) > 1 and int(numbers[1]) > 0 and target.sic:
        agreed.append(int(numbers[1]) == target.sic)
    return all(agreed) if agreed else target.has_name(name)


def _read(flags: Iterable[_Flag], clocks: Sequence[Instant]) -> dict[_Flag, float | str]:
    return {flag: _verdict(flag, clocks) for flag in flags}


def refusal(target: ScheduledTarget, *clocks: Instant) -> str | None:
    """Why the target may not be ranged. A file's age counts on the nearest of these clocks."""
    verdicts = _read(_flags(target), clocks).values()
    return next((each for each in verdicts if isinstance(each, str)), None)


class GoFlags:
    """The flags as last read, off the loop. A verdict that is not renewed lapses into a no."""

    def __init__(self, clock: Clock, executor: Executor, simulated: bool) -> None:
        self._clock, self._executor = clock, executor
        # A simulation's files are dated by the real clock, and not by its own.
        self._clocks: list[Clock] = [clock, SystemClock()] if simulated else [clock]
        self._verdicts: dict[_Flag, float | str] = {}
        self._read = clock.now()

    async def refresh(self, targets: Iterable[ScheduledTarget]) -> bool:
        """Gives whether any verdict has changed."""
        flags, before = {flag for target in targets for flag in _flags(target)}, self._refusals()
        times = [each.now() for each in self._clocks]
        self._verdicts = await self._executor.wait_on(_read, flags, times) if flags else {}
        self._read = times[0]
        return self._refusals() != before

    def refusal(self, target: ScheduledTarget, now: Instant) -> str | None:
        for flag in _flags(target):
            verdict, since_s = self._verdicts.get(flag), abs(now.since(self._read))
            if verdict is None or since_s > _VERDICT_LASTS_S:
                return "its go flag has not been read"
            if isinstance(verdict, str):
                return verdict
            if since_s > verdict:
                return _TOO_OLD
        return None

    def _refusals(self) -> dict[_Flag, str | None]:
        return {flag: v if isinstance(v, str) else None for flag, v in self._verdicts.items()}
