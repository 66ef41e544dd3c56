"""Motion in the field of two fixed centres, in closed form: the Euler orbit.

The theory is Aksenov, Grebennikov and Demin's (1963), as Skorupa and Góral (2015) apply it. Their
separated equations are solved here by Fourier quadrature, which is exact to rounding. Short names
are the theory's symbols: xi and eta are spheroidal coordinates, E and u their phases.
"""

import math
from dataclasses import dataclass

import numpy as np

from stationd.earth.units import EARTH_GM_M3_S2, EARTH_RADIUS_M, Floats

_SPLITTING_ROUNDS = 12
_MOST_SAMPLES = 4096
_MOST_ROUNDS = 50
_BLOCK = 10_000
_TAU, _TIME, _LONGITUDE = range(3)


@dataclass(frozen=True)
class TwoCentres:
    """The field of two complex masses on the z axis.

    The default masses give the Earth's J2 and J3, and 72 % of its J4.
    """

    gm_m3_s2: float = EARTH_GM_M3_S2
    c_m: float = 209_729.063
    sigma: float = -0.03557155

    def acceleration_m_s2(self, xyz_m: Floats) -> Floats:
        d = xyz_m - np.array([0, 0, self.c_m * (self.sigma + 1j)])
        squared = (d * d).sum(axis=-1, keepdims=True)
        scale = -self.gm_m3_s2 * (1 + 1j * self.sigma) / (squared * np.sqrt(squared))
        return np.asarray((scale * d).real)


class _Quadratures:
    """The integrals of three even, periodic functions of one phase, from their samples."""

    def __init__(self, samples: Floats) -> None:
        count = samples.shape[1]
        terms = np.fft.rfft(samples).real / count
        tail = np.abs(terms[:, count // 4 :]).max(axis=1)
        self.settled = bool((tail <= 1e-15 * np.abs(samples).max(axis=1)).all())
        self.means, self._orders = terms[:, 0], np.arange(1, count // 4 + 1)
        self._sines = (2 * terms[:, self._orders] / self._orders).T

    def __call__(self, phase: Floats) -> Floats:
        phase = phase[:, None]
        return np.asarray((phase * self.means + np.sin(phase * self._orders) @ self._sines).T)


class EulerMotion:
    """The Euler orbit through one state, in an inertial frame with z along the Earth's axis."""

    def __init__(self, xyz_m: Floats, velocity_m_s: Floats, field: TwoCentres) -> None:
        (x, y, z), (vx, vy, vz) = map(float, xyz_m), map(float, velocity_m_s)
        mu, c, sigma = field.gm_m3_s2, field.c_m, field.sigma
        self._c, self._centre_m, cc = c, c * sigma, c * c
        z -= self._centre_m
        rr, vv = x * x + y * y + z * z, vx * vx + vy * vy + vz * vz
        if not (math.isfinite(rr + vv) and rr > 4 * cc):
            raise ValueError("this is not a state in orbit")
        xi = math.sqrt((rr - cc + math.sqrt((rr - cc) ** 2 + 4 * cc * z * z)) / 2)
        eta = z / xi
        j = xi * xi + cc * eta * eta
        xi_rate = (xi * (x * vx + y * vy) + (xi * xi + cc) * eta * vz) / j
        eta_rate = (vz - eta * xi_rate) / xi

        self._h = 2 * mu * (xi - c * sigma * eta) / j - vv
        if self._h <= 0:
            raise ValueError("it escapes from the Earth")
        self._alpha3 = x * vy - y * vx
        d = (y * vz - z * vy) ** 2 + (z * vx - x * vz) ** 2 - cc * vz * vz
        d += 2 * mu * c * xi * eta * (c * eta + sigma * xi) / j
        # A semi-latus rectum this small puts the perigee deep inside, where the splitting fails.
        if d + self._alpha3**2 < mu * EARTH_RADIUS_M / 2:
            raise ValueError("its perigee is inside the Earth")
        self._split_quartics(mu, d)

        radial = self._a - xi, j * xi_rate / float(self._r(np.array(xi)))
        polar = eta - self._m, -j * eta_rate / float(self._g(np.array(eta)))
        self._amplitude_m, self._s = math.hypot(*radial), math.hypot(*polar)
        if self._a - self._amplitude_m < 0.99 * EARTH_RADIUS_M:
            raise ValueError("its perigee is inside the Earth")
        self._e0, u0 = np.array([math.atan2(*radial[::-1])]), np.array([math.atan2(*polar[::-1])])
        self._over_e, self._over_u = self._quadratures()
        self._at_e0, self._at_u0 = self._over_e(self._e0)[:, 0], self._over_u(u0)[:, 0]
        place, speed, _, _ = self._shape(self._e0, u0)
        # The velocity keeps the longitude defined on the axis.
        both = complex(x, y) * place.conj() + rr / vv * complex(vx, vy) * speed.conj()
        self._longitude0 = float(np.angle(both[0]))

    def states(self, ages_s: Floats) -> tuple[Floats, Floats]:
        """Positions and velocities at these times after the first state."""
        states = np.empty((len(ages_s), 6))
        for first in range(0, len(ages_s), _BLOCK):
            e, u = self._phases(ages_s[first : first + _BLOCK])
            longitude = self._longitude0 - self._at_e0[_LONGITUDE] - self._at_u0[_LONGITUDE]
            turn = np.exp(1j * (longitude + (self._over_e(e) + self._over_u(u))[_LONGITUDE]))
            place, speed, z, vz = self._shape(e, u)
            place, speed = place * turn, speed * turn
            states[first : first + _BLOCK].T[:] = (
                place.real,
                place.imag,
                z,
                speed.real,
                speed.imag,
                vz,
            )
        return states[:, :3], states[:, 3:]

    def _split_quartics(self, mu: float, d: float) -> None:
        """Takes out of each quartic the quadratic whose roots bound the motion."""
        h, cc, odd = self._h, self._c**2, 2 * mu * self._centre_m
        alpha2_squared, g2 = d + self._alpha3**2, -h * cc
        p = q = m = k = 0.0
        for _ in range(_SPLITTING_ROUNDS):
            a = mu / h - p
            b = cc + alpha2_squared / h - q - 4 * a * p
            q = cc * d / (h * b)
            p = (mu * cc / h - a * q) / b
            g1 = 2 * m * g2 - odd
            g0 = alpha2_squared - g2 + 2 * m * g1 - k * g2
            k = -d / g0
            m = (k * g1 - odd) / (2 * g0)
        self._a, self._p, self._q, self._m = a, p, q, m
        self._g0, self._g1, self._g2 = g0, g1, g2
        self._g_north, self._g_south = math.sqrt(g0 + g1 + g2), math.sqrt(g0 - g1 + g2)

    def _r(self, xi: Floats) -> Floats:
        return np.sqrt(self._h * (xi * (xi - 2 * self._p) + self._q))

    def _g(self, eta: Floats) -> Floats:
        return np.sqrt(self._g0 + eta * (self._g1 + self._g2 * eta))

    def _xi(self, e: Floats) -> Floats:
        return self._a - self._amplitude_m * np.cos(e)

    def _eta(self, u: Floats) -> Floats:
        return self._m + self._s * np.cos(u)

    def _drift_by_e(self, xi: Floats, r: Floats) -> Floats:
        return -self._alpha3 * self._c**2 / ((xi * xi + self._c**2) * r)

    def _drift_by_u(self, eta: Floats, g: Floats) -> Floats:
        north = (self._g1 + self._g2 * (1 + eta)) / (self._g_north * (g + self._g_north))
        south = (self._g2 * (1 - eta) - self._g1) / (self._g_south * (g + self._g_south))
        return self._alpha3 / (2 * g) * (north + south)

    def _quadratures(self) -> tuple[_Quadratures, _Quadratures]:
        count = 32
        while True:
            phases: Floats = np.arange(count, dtype=float) * (2 * math.pi / count)
            xi, eta = self._xi(phases), self._eta(phases)
            r, g = self._r(xi), self._g(eta)
            over_e = _Quadratures(np.array([1 / r, xi * xi / r, self._drift_by_e(xi, r)]))
            if over_e.settled or count == _MOST_SAMPLES:
                # G is nearly constant in any orbit, so 32 samples of it are always plenty.
                eta, g = eta[:: count // 32], g[:: count // 32]
                by_u = 1 / g, (self._c * eta) ** 2 / g, self._drift_by_u(eta, g)
                return over_e, _Quadratures(np.array(by_u))
            count *= 2

    def _phases(self, ages_s: Floats) -> tuple[Floats, Floats]:
        """Kepler's equation, generalised. The phases count revolutions, and are never wrapped."""
        by_e, by_u, eccentricity = (
            self._over_e.means,
            self._over_u.means,
            self._amplitude_m / self._a,
        )
        radian_s = by_e[_TIME] + by_u[_TIME] * by_e[_TAU] / by_u[_TAU]
        anomaly = self._e0 - eccentricity * np.sin(self._e0) + ages_s / radian_s
        e = anomaly + 0.85 * eccentricity * np.sign(np.sin(anomaly))
        wanted_s, settled = ages_s + self._at_e0[_TIME] + self._at_u0[_TIME], False
        for _ in range(_MOST_ROUNDS):
            at_e = self._over_e(e)
            tau = at_e[_TAU] - self._at_e0[_TAU] + self._at_u0[_TAU]
            u = tau / by_u[_TAU]
            for _ in range(2):
                at_u = self._over_u(u)
                u = u - (at_u[_TAU] - tau) * self._g(self._eta(u))
            if settled:
                return e, u
            xi, eta = self._xi(e), self._eta(u)
            late_s = at_e[_TIME] + self._over_u(u)[_TIME] - wanted_s
            step = late_s * self._r(xi) / (xi * xi + (self._c * eta) ** 2)
            e, settled = e - step, np.abs(step).max() < 1e-9
        raise ValueError("the Euler orbit's time equation does not converge")

    def _shape(self, e: Floats, u: Floats) -> tuple[np.ndarray, np.ndarray, Floats, Floats]:
        """x + jy and its rate, before the turn in longitude; then z and its rate."""
        xi, eta, cos_u, sin_u = self._xi(e), self._eta(u), np.cos(u), np.sin(u)
        r, g, j = self._r(xi), self._g(eta), xi * xi + (self._c * eta) ** 2
        e_rate, u_rate = r / j, g / j
        xi_rate, eta_rate = self._amplitude_m * np.sin(e) * e_rate, -self._s * sin_u * u_rate
        turn_rate = self._drift_by_e(xi, r) * e_rate + self._drift_by_u(eta, g) * u_rate
        # The part of the longitude that jumps at the poles has this closed form.
        k_north, k_south = math.sqrt(1 - self._m + self._s), math.sqrt(1 + self._m + self._s)
        n_north = self._alpha3 / (self._g_north * k_north)
        n_south = self._alpha3 / (self._g_south * k_south)
        level = (n_north * k_south + k_north * n_south) / 2
        across = 0.5j * (k_north * k_south + n_north * n_south)
        zeta = n_north * k_south - level + level * cos_u + across * sin_u
        rho = np.sqrt(xi * xi + self._c**2)
        speed = (xi * xi_rate / rho + 1j * rho * turn_rate) * zeta
        speed += rho * (across * cos_u - level * sin_u) * u_rate
        return rho * zeta, speed, self._centre_m + xi * eta, xi_rate * eta + xi * eta_rate
