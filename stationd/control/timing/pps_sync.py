"""Synchronises timers to UTC: a PPS gives the edge, and the host clock names its second."""

from collections import deque
from collections.abc import Mapping
from statistics import median_low

import numpy as np

from stationd.devices import Counter, Input, Instant, Stamps
from stationd.earth.units import PS_PER_S

_PULSES_KEPT, _PULSES_NEEDED = 32, 3
_PULSES_FOR_A_RATE = 8
_PULSE_LASTS_S = 5.0
_SAME_EDGE_PS = 5_000_000
_SAME_REFERENCE_PS = 1000
# When a pulse may be heard of, by the host clock. Beyond this its second cannot be named safely.
_HEARD_S = (-0.25, 0.35)


def named_second(heard: Instant) -> Instant | None:
    """The second of a pulse that was reported at that time, unless it is ambiguous."""
    second = heard.rounded()
    return second if _HEARD_S[0] < heard.since(second) < _HEARD_S[1] else None


class NotSynchronised(Exception):
    """The timers cannot be synchronised yet. The message says why."""


class _Pulses:
    """The latest PPS pulses that one device has timed."""

    def __init__(self) -> None:
        self.era: int | None = None
        self.counts: deque[tuple[int, int]] = deque(maxlen=_PULSES_KEPT)  # and when heard of

    def offsets_ps(self, name: str, now: Instant) -> dict[int, int]:
        """For each second's pulse, the offset from the device's count to UTC."""
        recent = [p for p in self.counts if now.ps - p[1] < 2 * _PULSES_KEPT * PS_PER_S]
        if len(recent) < _PULSES_NEEDED or now.since(Instant(recent[-1][1])) > _PULSE_LASTS_S:
            raise NotSynchronised(f"{name} has no PPS")
        # A pulse can be reported late, never early, so the promptest one names them all.
        lag_ps = min(heard - count for count, heard in recent)
        named = {Instant(count + lag_ps).rounded().ps: count for count, _ in recent}
        offsets = {second: second - count for second, count in named.items()}
        usual_ps = median_low(offsets.values())
        late_s = (lag_ps - usual_ps) / PS_PER_S
        if not _HEARD_S[0] < late_s < _HEARD_S[1]:
            raise NotSynchronised(
                f"the host clock is {late_s:+.1f} s from the PPS of {name}; set it"
            )
        offsets = {s: each for s, each in offsets.items() if abs(each - usual_ps) < _SAME_EDGE_PS}
        if len(offsets) < max(_PULSES_NEEDED, len(recent) // 2):
            raise NotSynchronised(
                f"the pulses of {name} are not a second apart; check its reference"
            )
        return offsets


class PpsSync:
    """For devices that share a reference. They are tied on the same pulses, so that the jitter of
    the PPS, and its drift against the reference, leave no mark on the time between them.
    """

    def __init__(self, devices: Mapping[str, Counter]) -> None:
        self._devices = devices
        self._pulses = {name: _Pulses() for name in devices}
        self.offsets_ps: dict[str, int] | None = None

    def collect(self, host_error_s: float | None) -> list[tuple[str, Stamps]]:
        """Takes in the pulses, and gives the signal's stamps while the tie holds."""
        signal = []
        for name, device in self._devices.items():
            pulses = self._pulses[name]
            for stamps in device.take():
                if stamps.era != pulses.era:
                    pulses.era, self.offsets_ps = stamps.era, None
                    pulses.counts.clear()
                if stamps.input is not Input.PPS:
                    signal.append((name, stamps))
                elif host_error_s is not None:
                    heard_ps = stamps.received.plus(-host_error_s).ps
                    pulses.counts += [
                        (stamps.base_ps + each, heard_ps) for each in stamps.offsets_ps.tolist()
                    ]
        return signal if self.offsets_ps else []

    def rate_error(self, now: Instant) -> tuple[float, float] | None:
        """How fast the first device's count runs against the PPS, less one; and the sigma."""
        name, pulses = next(iter(self._pulses.items()))
        offsets = pulses.offsets_ps(name, now)
        if len(offsets) < _PULSES_FOR_A_RATE:
            return None
        first = min(offsets)
        since_ps, gains_ps = np.array(
            [(s - first, offsets[first] - offsets[s]) for s in offsets], float
        ).T
        since_ps, gains_ps = since_ps - since_ps.mean(), gains_ps - gains_ps.mean()
        rate = float(since_ps @ gains_ps / (since_ps @ since_ps))
        return rate, float((gains_ps - rate * since_ps).std(ddof=2) / np.linalg.norm(since_ps))

    def measure(self, now: Instant) -> dict[str, int]:
        """The tie that the latest pulses give. Raises NotTied."""
        offsets = {name: pulses.offsets_ps(name, now) for name, pulses in self._pulses.items()}
        seconds = set.intersection(*map(set, offsets.values()))
        if len(seconds) < _PULSES_NEEDED:
            raise NotSynchronised(f"{' and '.join(offsets)} have not timed the same pulses")
        first, *others = offsets.values()
        for other in others:
            gaps_ps = [other[second] - first[second] for second in seconds]
            if max(gaps_ps) - min(gaps_ps) > _SAME_REFERENCE_PS:
                raise NotSynchronised(
                    f"{' and '.join(offsets)} drift apart; they must share a reference"
                )
        count = len(seconds)
        return {
            name: (sum(each[second] for second in seconds) + count // 2) // count
            for name, each in offsets.items()
        }
