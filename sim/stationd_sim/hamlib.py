"""Hamlib's rotctld and rigctld, with the few commands that tracking needs."""

from collections.abc import Callable

from stationd_sim.mounts.mount import Mount
from stationd_sim.wire import Instrument

Values = list[tuple[str, str]] | None  # None: it does not know the command, and says nothing


def _answer(
    line: bytes, names: dict[str, str], obey: Callable[[str, list[float]], Values]
) -> bytes:
    text = line.decode("latin-1").strip()
    word, *arguments = text.removeprefix("+").split() or [""]
    name, code = names.get(word, word.removeprefix("\\")), 0
    try:
        values = obey(name, [float(each) for each in arguments])
    except ValueError:
        values, code = [], -1
    if values is None:
        return b""
    rows = [value for _, value in values] or [f"RPRT {code}"]
    if text.startswith("+"):
        rows = [" ".join([f"{name}:", *arguments]), *map(": ".join, values), f"RPRT {code}"]
    return "".join(f"{row}\n" for row in rows).encode("latin-1")


class Rotctld(Mount):
    """A rotctld server with a rotator."""

    _NAMES = {"P": "set_pos", "p": "get_pos", "S": "stop", "K": "park"}
    _STATE = "1 1 min_az=-360.0 max_az=540.0 min_el=0.0 max_el=180.0 done"

    def receive(self, data: bytes) -> None:
        for line in self.lines(data):
            self.advance()
            self.reply(_answer(line, self._NAMES, self._obey))

    def _obey(self, name: str, numbers: list[float]) -> Values:
        if name == "get_pos":
            return [
                ("Azimuth", f"{self.az.reading_deg:.2f}"),
                ("Elevation", f"{self.el.reading_deg:.2f}"),
            ]
        if name == "dump_state":
            return [("", row) for row in self._STATE.split()]
        if name == "stop":
            self.halt()
        elif name in ("set_pos", "park"):
            az_deg, el_deg = numbers if name == "set_pos" else (0, 0)
            if not (-360 <= az_deg <= 540 and 0 <= el_deg <= 180):
                raise ValueError
            self.go(az_deg, el_deg)
        else:
            return None
        return []


class Rigctld(Instrument):
    """A rigctld server with a radio."""

    _NAMES = {"F": "set_freq", "f": "get_freq"}
    frequency_hz = 145_000_000

    def receive(self, data: bytes) -> None:
        for line in self.lines(data):
            self.reply(_answer(line, self._NAMES, self._obey))

    def _obey(self, name: str, numbers: list[float]) -> Values:
        if name == "set_freq":
            (frequency_hz,) = numbers
            if not 0 < frequency_hz < 1e12:
                raise ValueError
            self.frequency_hz = round(frequency_hz)
            return []
        known = {"get_freq": ("Frequency", str(self.frequency_hz)), "chk_vfo": ("ChkVFO", "0")}
        return [known[name]] if name in known else None
