"""Finds a counter that is frozen but still answers."""

FROZEN = "the counter repeats one result, so it has stopped measuring; switch it off and on"
_MOST_ALIKE = 10


class Repeats:
    """Counts identical results in a row. A working counter's jitter soon makes them differ."""

    def __init__(self) -> None:
        self._last: object = None
        self._alike = 0

    @property
    def frozen(self) -> bool:
        return self._alike >= _MOST_ALIKE

    def note(self, result: object) -> None:
        self._alike = self._alike + 1 if result == self._last else 1
        self._last = result
