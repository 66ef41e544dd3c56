"""The go/no-go files by which a mission allows its satellite to be ranged."""

import re
from collections.abc import Iterable
from pathlib import Path

from stationd.control.config import TargetSection
from stationd.control.services import Services
from stationd.devices import Instant
from stationd.errors import FileError
from stationd.formats.text import read_lines

_VERDICT_LASTS_S = 15.0
# Alone, or after a name and its numbers. Any other word might be a negation.
_GO = re.compile(r"(\S+(\s+-?\d+)+\s+)?go", re.IGNORECASE)


def refusal(wish: TargetSection, now: Instant) -> str | None:
    """Only a fresh file whose one line says `go` allows the laser."""
    if wish.go_file is None:
        return None
    try:
        if not wish.go_file.is_file():
            return "its go flag is missing"
        written = Instant.from_unix_ns(wish.go_file.stat().st_mtime_ns)
        lines = [line for line in map(str.strip, read_lines(wish.go_file)) if line[:1] not in "#"]
    except (OSError, FileError):
        return "its go flag cannot be read"
    if len(lines) != 1 or not _GO.fullmatch(lines[0]):
        return "its go flag does not say go"
    return "its go flag is too old" if now.since(written) > wish.go_lasts_s else None


def _read(wishes: list[TargetSection], now: Instant) -> dict[Path | None, str | None]:
    # Of two targets that share a file, the stricter comes last.
    return {
        each.go_file: refusal(each, now) for each in sorted(wishes, key=lambda w: -w.go_lasts_s)
    }


class GoFlags:
    """Read off the loop every few seconds. A verdict that is not renewed lapses into a no."""

    def __init__(self, services: Services) -> None:
        self._services = services
        self._verdicts: dict[Path | None, str | None] = {}
        self._read = services.clock.now()

    async def refresh(self, wishes: Iterable[TargetSection]) -> bool:
        """Gives whether any verdict has changed."""
        flagged, now = [each for each in wishes if each.go_file], self._services.clock.now()
        before = self._verdicts
        self._verdicts = (
            await self._services.executor.wait_on(_read, flagged, now) if flagged else {}
        )
        self._read = now
        return self._verdicts != before

    def refusal(self, wish: TargetSection, now: Instant) -> str | None:
        if wish.go_file is None:
            return None
        if wish.go_file not in self._verdicts or abs(now.since(self._read)) > _VERDICT_LASTS_S:
            return "its go flag cannot be read"
        return self._verdicts[wish.go_file]
