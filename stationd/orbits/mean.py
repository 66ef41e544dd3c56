"""Positions a month ahead, from mean elements under J2 to J4 and drag.

Brouwer's theory (1959) in Lyddane's variables (1963), with drag as a steady change of the mean
motion, after Kryński. Short names are the theory's symbols.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stationd.earth.units import EARTH_GM_M3_S2 as GM
from stationd.earth.units import EARTH_RADIUS_M, Floats
from stationd.orbits.kepler import direction, true_anomaly
from stationd.orbits.propagated import PropagatedOrbit

J2, J3, J4 = 1.08262668e-3, -2.53265649e-6, -1.61962159e-6
_CRITICAL_RAD, _NEAR_CRITICAL_RAD = math.acos(math.sqrt(0.2)), math.radians(0.3)
_MOST_INCLINED_RAD = math.radians(175.5)


@dataclass(frozen=True)
class MeanElements:
    """Brouwer's mean elements, in radians, in an inertial frame with z along the Earth's axis."""

    a_m: float
    e: float
    inclination: float
    node: float
    perigee: float
    anomaly: float
    drag_rad_s2: float = 0.0  # half the rate of the mean motion

    @classmethod
    def of_state(cls, xyz_m: Floats, velocity_m_s: Floats) -> "MeanElements":
        wanted = _regular(xyz_m, velocity_m_s)
        guess, elements = wanted.copy(), _of_regular(wanted)
        if elements.a_m * (1 - elements.e) < EARTH_RADIUS_M:
            raise ValueError("its perigee is inside the Earth")
        critical = elements._critical
        for _ in range(30):
            reached = _of_regular(guess)._osculating(np.zeros(1), critical)
            change = wanted - _regular(reached[0][0], reached[1][0])
            change[5] = math.remainder(change[5], 2 * math.pi)
            guess += change
            if np.abs(change).max() < 1e-12:
                break
            # The mean inclination decides, but a choice that went on changing would never settle.
            critical = _of_regular(guess)._critical if np.abs(change).max() > 1e-5 else critical
        else:
            raise ValueError("no mean elements fit it; use --model numerical")
        # The semi-major axis comes from the energy: a metre of error grows to km in a month.
        elements, energy = _of_regular(guess), _energy_m2_s2(xyz_m, velocity_m_s)
        for _ in range(5):
            elements = replace(elements, a_m=-GM * elements._energy_factor() / (2 * energy))
        return elements

    def states(self, ages_s: Floats) -> tuple[Floats, Floats]:
        return self._osculating(ages_s, self._critical)

    def rates_rad_s(self) -> tuple[float, float, float]:
        """The rates of the node, the perigee and the mean anomaly."""
        b, c, g, g4 = self._small_terms()
        bb, cc, n = b * b, c * c, math.sqrt(GM / self.a_m**3)

        def in_cc(*terms: float) -> float:
            return sum(term * cc**power for power, term in enumerate(terms))

        node = -3 * g + 5 / 4 * g4 * (5 - 3 * bb) * (3 - 7 * cc)
        node += 3 / 8 * g * g * in_cc(-5 + 12 * b + 9 * bb, -35 - 36 * b - 5 * bb)
        perigee = 3 / 2 * g * (5 * cc - 1)
        perigee += 5 / 16 * g4 * in_cc(21 - 9 * bb, -270 + 126 * bb, 385 - 189 * bb)
        second = -35 + 24 * b + 25 * bb, 90 - 192 * b - 126 * bb, 385 + 360 * b + 45 * bb
        perigee += 3 / 32 * g * g * in_cc(*second)
        anomaly = 1 + 3 / 2 * g * b * (3 * cc - 1) + 15 / 16 * g4 * b * (1 - bb) * in_cc(3, -30, 35)
        second = -15 + 16 * b + 25 * bb, 30 - 96 * b - 90 * bb, 105 + 144 * b + 25 * bb
        anomaly += 3 / 32 * g * g * b * in_cc(*second)
        return n * c * node, n * perigee, n * anomaly

    @property
    def _critical(self) -> bool:
        tilt = min(self.inclination, math.pi - self.inclination)
        return abs(tilt - _CRITICAL_RAD) < _NEAR_CRITICAL_RAD

    def _small_terms(self) -> tuple[float, float, float, float]:
        b = math.sqrt(1 - self.e**2)
        ratio = EARTH_RADIUS_M / (self.a_m * b * b)
        return b, math.cos(self.inclination), J2 / 2 * ratio**2, -3 / 8 * J4 * ratio**4

    def _energy_factor(self) -> float:
        b, c, g, g4 = self._small_terms()
        cc = c * c
        second = b * b * (5 - 18 * cc + 5 * cc * cc) + 4 * b * (1 - 3 * cc) ** 2
        second -= 5 * (1 - 2 * cc - 7 * cc * cc)
        fourth = g4 / 8 * (5 - 3 * b * b) * (3 - 30 * cc + 35 * cc * cc)
        return 1 + b * (g * (3 * cc - 1) + fourth + 3 / 16 * g * g * second)

    def _osculating(self, ages_s: Floats, critical: bool) -> tuple[Floats, Floats]:
        node_rate, perigee_rate, anomaly_rate = self.rates_rad_s()
        sunk = self.drag_rad_s2 * ages_s / anomaly_rate
        a_m, drifting_s = self.a_m * (1 - 4 / 3 * sunk), ages_s * (1 + 7 / 3 * sunk)
        if (a_m * (1 - self.e) < EARTH_RADIUS_M).any():
            raise ValueError("it hits the Earth")
        node, perigee = self.node + node_rate * drifting_s, self.perigee + perigee_rate * drifting_s
        anomaly = self.anomaly + anomaly_rate * ages_s * (1 + sunk)
        return _with_short_periods(
            a_m, *self._with_long_periods(a_m, node, perigee, anomaly, critical)
        )

    def _with_long_periods(
        self, a_m: Floats, node: Floats, perigee: Floats, anomaly: Floats, critical: bool
    ) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        e, i = self.e, self.inclination
        b, c, s = math.sqrt(1 - e * e), math.cos(i), math.sin(i)
        ratio = EARTH_RADIUS_M / (a_m * b * b)
        g, k3, k4 = J2 / 2 * ratio**2, -J3 / (2 * J2) * ratio, -5 / 16 * J4 / J2 * ratio**2
        over_q = 0.0 if critical else 1 / (1 - 5 * c * c)
        f = (g * (1 - 15 * c * c) / 8 - k4 * (1 - 7 * c * c)) * over_q
        t, t1 = s * s * f, s * s * (2 * k4 - 5 / 4 * g) * over_q**2 - f
        cos, sin, cos2, sin2 = (fn(n * perigee) for n in (1, 2) for fn in (np.cos, np.sin))
        shape = (
            e + b * b * (e * t * cos2 + k3 * s * sin) + 1j * b**3 * (e * t * sin2 - k3 * s * cos)
        )
        tilt = math.sin(i / 2) - math.cos(i / 2) / 2 * e * c * (e * s * f * cos2 + k3 * sin)
        tilt = tilt + 0.5j / math.cos(i / 2) * e * c * (s * e * t1 * sin2 + k3 * cos)
        along = ((b**3 - 1 - 1.5 * e * e) * t + e * e * c * (1 - c) * t1) * sin2
        along += k3 * e * s * (b + 1 / (1 + b) + c / (1 + c)) * cos
        by_anomaly, by_node = np.angle(shape), np.angle(tilt)
        perigee = perigee + along - by_anomaly - by_node
        return abs(shape), 2 * np.arcsin(abs(tilt)), node + by_node, perigee, anomaly + by_anomaly


def _with_short_periods(
    a_m: Floats, e: Floats, i: Floats, node: Floats, perigee: Floats, anomaly: Floats
) -> tuple[Floats, Floats]:
    f, b, c, s = true_anomaly(anomaly, e), np.sqrt(1 - e * e), np.cos(i), np.sin(i)
    p_m, ss, u, centre = a_m * b * b, s * s, perigee + f, f - anomaly
    k, q, cos2, sin2 = e * np.cos(f), e * np.sin(f), np.cos(2 * u), np.sin(2 * u)
    momentum, small = np.sqrt(GM * p_m), -J2 / 4 * (EARTH_RADIUS_M / p_m) ** 2
    y = (3 + 4 * k) * cos2 + 2 * q * sin2
    by_r = (2 - 3 * ss) * (1 + k / (1 + b) + 2 * b / (1 + k)) - ss * cos2
    by_u = -3 * (4 - 5 * ss) * centre + (3 - 3.5 * ss + (4 - 6 * ss) * k) * sin2
    by_u -= 2 * q * (5 - 6 * ss + (1 - 1.5 * ss) * (2 + k) / (1 + b) + (1 - 2 * ss) * cos2)
    by_climb = 2 * (1 + k) ** 2 * ss * sin2 - (2 - 3 * ss) * q * (b + (1 + k) ** 2 / (1 + b))
    r_m, climb_m_s = p_m * (1 / (1 + k) + small * by_r), momentum / p_m * (q + small * by_climb)
    node = node + small * c * (6 * centre - (3 + 4 * k) * sin2 + 2 * q * (3 + cos2))
    i, u, onward_m_s = (
        i - small * c * s * y,
        u + small * by_u,
        momentum * (1 - small * ss * y) / r_m,
    )
    up, onward = direction(node, i, u), direction(node, i, u + np.pi / 2)
    return r_m[:, None] * up, climb_m_s[:, None] * up + onward_m_s[:, None] * onward


def _regular(xyz_m: Floats, velocity_m_s: Floats) -> Floats:
    """Osculating equinoctial elements, which stay defined on circles and on the equator."""
    r_m, momentum = float(np.linalg.norm(xyz_m)), np.cross(xyz_m, velocity_m_s)
    inverse_a, size = 2 / r_m - velocity_m_s @ velocity_m_s / GM, np.linalg.norm(momentum)
    if inverse_a <= 0:
        raise ValueError("it escapes from the Earth")
    if momentum[2] <= size * math.cos(_MOST_INCLINED_RAD):
        raise ValueError("mean elements need an inclination of 175° at most; use --model numerical")
    q, p = np.array([-momentum[1], momentum[0]]) / (size + momentum[2])
    axes = np.array([[1 - p * p + q * q, 2 * p * q, -2 * p], [2 * p * q, 1 + p * p - q * q, 2 * q]])
    axes /= 1 + p * p + q * q
    k, h = axes @ (np.cross(velocity_m_s, momentum) / GM - xyz_m / r_m)
    e, longitude = math.hypot(k, h), math.atan2(*(axes @ xyz_m)[::-1])
    f, b = longitude - math.atan2(h, k), math.sqrt(max(1 - e * e, 0))
    behind = 2 * math.atan2(e * math.sin(f), 1 + b + e * math.cos(f))
    longitude -= behind + e * math.sin(f - behind)
    return np.array([-math.log(inverse_a), k, h, q, p, longitude])


def _of_regular(regular: Floats) -> MeanElements:
    log_a, k, h, q, p, longitude = regular.tolist()
    node, apse, tilt = math.atan2(p, q), math.atan2(h, k), 2 * math.atan(math.hypot(p, q))
    return MeanElements(
        math.exp(log_a), math.hypot(k, h), tilt, node, apse - node, longitude - apse
    )


def _energy_m2_s2(xyz_m: Floats, velocity_m_s: Floats) -> float:
    r_m = float(np.linalg.norm(xyz_m))
    zonals = -np.array([-1, 0, J2, J3, J4]) * (EARTH_RADIUS_M / r_m) ** np.arange(5)
    potential = GM / r_m * np.polynomial.legendre.legval(xyz_m[2] / r_m, zonals)
    return float(velocity_m_s @ velocity_m_s / 2 - potential)


class MeanOrbit(PropagatedOrbit):
    """An orbit propagated by mean elements. Of the `Forces`, only the drag is used."""

    def _propagate(self, ages_s: Floats) -> tuple[Floats, Floats]:
        return self._elements.states(ages_s)

    @cached_property
    def _elements(self) -> MeanElements:
        elements = MeanElements.of_state(*self._initial)
        return replace(elements, drag_rad_s2=-1.5 * self._forces.along_m_s2 / elements.a_m)
