"""Antenna rotators on a serial line: GS-232 A and B, EasyComm and Rot2Prog.

Left out: the GS-232's timed programs and speed steps, and EasyComm's radio and I/O words.
"""

import re

from stationd_sim.mounts.mount import Mount

_DECIMAL = re.compile(rb"[+-]?\d{1,3}(\.\d*)?")


class Gs232A(Mount):
    """A Yaesu GS-232A controller."""

    byte_s, dead_band_deg = 10 / 9600, 0.5
    _FORMS = {b"C": b"+0%(az)03d", b"B": b"+0%(el)03d", b"C2": b"+0%(az)03d+0%(el)03d"}
    _DONE, _REFUSED = b"\r", b"? >\r\n"
    _RUNS = {b"L": (0, None), b"R": (450, None), b"D": (None, 0), b"U": (None, 180)}

    def receive(self, data: bytes) -> None:
        for line in self.lines(data.replace(b"\n", b""), b"\r"):
            self.advance()
            if line:  # Hamlib follows some commands with a spare return
                self.reply(self._obey(line.upper().strip()))

    def _obey(self, command: bytes) -> bytes:
        if command in self._FORMS:
            az_deg, el_deg = (max(round(axis.reading_deg), 0) for axis in (self.az, self.el))
            return self._FORMS[command] % {b"az": az_deg, b"el": el_deg} + b"\r\n"
        if found := re.fullmatch(rb"W(\d{3}) (\d{3})|M(\d{3})", command):
            if int(found[1] or found[3]) > 450 or int(found[2] or 0) > 180:
                return self._REFUSED
            self.go(int(found[1] or found[3]), int(found[2]) if found[2] else None)
        elif command in self._RUNS:
            self.go(*self._RUNS[command])
        elif command in (b"S", b"A", b"E"):
            for axis in {b"A": [self.az], b"E": [self.el]}.get(command, [self.az, self.el]):
                axis.stop()
        elif not re.fullmatch(rb"X[1-4]", command):
            return self._REFUSED
        return self._DONE


class Gs232B(Gs232A):
    """A Yaesu GS-232B, which differs from the A only in its answers."""

    _FORMS = {b"C": b"AZ=%(az)03d", b"B": b"EL=%(el)03d", b"C2": b"AZ=%(az)03d  EL=%(el)03d"}
    _DONE, _REFUSED = b"", b"?>\r\n"


class EasyComm(Mount):
    """An EasyComm rotator. It answers a line's queries on one line, as Hamlib accepts."""

    byte_s, dead_band_deg = 10 / 19_200, 0.05
    _RUNS = {b"L": (0, None), b"R": (360, None), b"D": (None, 0), b"U": (None, 90)}

    def receive(self, data: bytes) -> None:
        for line in self.lines(data.replace(b"\r", b"\n")):
            self.advance()
            if answers := [each for each in map(self._obey, line.split()) if each]:
                self.reply(b" ".join(answers) + b"\n")

    def _obey(self, word: bytes) -> bytes | None:
        name, value = word[:2], word[2:]
        axis = self.az if name in (b"AZ", b"SA") else self.el
        if word in (b"AZ", b"EL"):
            return b"%s%.1f" % (word, round(axis.reading_deg, 1) + 0.0)
        if name in (b"AZ", b"EL") and _DECIMAL.fullmatch(value):
            self.go(*((float(value), None) if axis is self.az else (None, float(value))))
        elif word in (b"SA", b"SE"):
            axis.stop()
        elif name[:1] in (b"M", b"V") and name[1:] in self._RUNS:
            self.go(*self._RUNS[name[1:]])
        elif word == b"PARK":
            self.go(0, 0)
        elif word == b"RESET":
            self.halt()
        moving = bool(self.az.rate_deg_s or self.el.rate_deg_s)
        return {b"VE": b"VEsimulated", b"GS": b"GS2" if moving else b"GS1", b"GE": b"GE0"}.get(word)


class Rot2Prog(Mount):
    """A SPID Rot2Prog controller."""

    byte_s, dead_band_deg = 10 / 600, 0.25
    pulses = 2  # a degree, as set on its front panel
    answers_moves = False  # as an MD-01 does

    def receive(self, data: bytes) -> None:
        self._unread = self._unread[-12:] + data
        while found := re.search(rb"W(.{4}).(.{4}).([\x0f\x1f\x2f]) ", self._unread, re.DOTALL):
            self._unread = self._unread[found.end() :]
            self.later(13 * self.byte_s, self._obey, *found.groups())

    def _obey(self, az: bytes, el: bytes, code: bytes) -> None:
        self.advance()
        if code == b"\x0f":
            self.halt()
        elif code == b"\x2f" and (az + el).isdigit():
            az_deg, el_deg = (int(each) / self.pulses - 360 for each in (az, el))
            self.go(min(max(az_deg, -180), 540), min(max(el_deg, -20), 210))
        if code != b"\x2f" or self.answers_moves:
            self.reply(
                b"W" + self._digits(self.az.reading_deg) + self._digits(self.el.reading_deg) + b" "
            )

    def _digits(self, angle_deg: float) -> bytes:
        tenths = round(round(angle_deg * self.pulses) * 10 / self.pulses) + 3600
        return bytes([*map(int, f"{tenths:04d}"), self.pulses])
