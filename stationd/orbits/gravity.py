"""The Earth's field beyond the point mass, as spherical harmonics."""

from functools import cache
from math import factorial, sqrt

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from stationd.earth.units import EARTH_GM_M3_S2, Floats

HIGHEST_DEGREE = 12
_RADIUS_M = 6_378_136.3
# EGM2008 (Pavlis et al. 2012), tide-free: normalised C + jS times 1e9, by degree and order.
_EGM2008 = """
-484165.144 -0.207+1.384j 2439.384-1400.274j
957.161 2030.462+248.200j 904.788-619.005j 721.322+1414.349j
539.966 -536.157-473.567j 350.502+662.480j 990.857-200.957j -188.520+308.804j
68.670 -62.921-94.370j 652.078-323.353j -451.847-214.955j -295.329+49.807j 174.812-669.380j
-149.954 -75.921+26.512j 48.649-373.789j 57.245+8.952j -86.024-471.426j -267.166-536.493j
    9.471-237.382j
90.512 280.888+95.126j 330.408+92.997j 250.458-217.118j -274.994-124.058j 1.648+17.928j
    -358.798+151.798j 1.507+24.107j
49.476 23.161+58.897j 80.014+65.281j -19.375-85.964j -244.360+69.807j -25.701+89.203j
    -65.965+308.947j 67.257+74.869j -124.023+120.552j
28.018 142.151+21.400j 21.414-31.698j -160.612-74.266j -9.365+19.903j -16.313-54.039j
    62.788+222.962j -117.984-96.922j 188.136-3.005j -47.557+96.880j
53.330 83.762-131.092j -93.989-51.275j -7.007-154.140j -84.472-79.026j -49.289-50.614j
    -37.585-79.769j 8.262-3.049j 40.598-91.714j 125.377-37.944j 100.436-23.860j
-50.768 15.613-27.124j 20.114-99.000j -30.577-148.835j -37.950-63.767j 37.419+49.591j
    -1.564+34.274j 4.655-89.825j -6.302+24.545j -31.073+42.068j -52.244-18.422j 46.234-69.671j
36.436 -53.586-43.166j 14.267+31.094j 39.621+25.062j -67.728+3.838j 30.878+7.591j 3.134+38.980j
    -19.052+35.727j -25.887+16.936j 41.915+24.963j -6.200+30.940j 11.364-6.386j -2.424-11.099j
"""


class Harmonics:
    """A gravity field, evaluated by Cunningham's sums for many positions at once."""

    def __init__(self, terms: dict[tuple[int, int], complex], radius_m: float) -> None:
        """`terms` are C + jS by degree and order, not normalised."""
        weights: dict[tuple[int, int], np.ndarray] = {}
        for (n, m), term in terms.items():
            shares = {
                m + 1: np.array([-1, 1j, 0]) / (2 if m else 1),
                m: np.array([0, 0, m - n - 1]),
            }
            if m:
                shares[m - 1] = np.array([1, 1j, 0]) * (n - m + 2) * (n - m + 1) / 2
            for order, share in shares.items():
                weights[n + 1, order] = weights.get((n + 1, order), 0) + term.conjugate() * share
        self._radius_m = radius_m
        self._degrees, self._orders = np.array(list(weights)).T
        self._weights = np.array(list(weights.values())) * EARTH_GM_M3_S2 / radius_m**2
        self._polynomials = np.zeros((self._degrees.max() + 2, len(weights)))
        for column, (n, m) in enumerate(weights):
            self._polynomials[: n - m + 1, column] = _legendre(n).deriv(m).coef

    def acceleration_m_s2(self, xyz_m: Floats) -> Floats:
        x, y, z = xyz_m.T
        r, count = np.sqrt(x * x + y * y + z * z), len(self._polynomials)
        solid = np.vander(z / r, count, increasing=True) @ self._polynomials
        solid *= np.vander(self._radius_m / r, count, increasing=True)[:, self._degrees + 1]
        around = np.vander((x + 1j * y) / r, count, increasing=True)[:, self._orders]
        return np.asarray(((solid * around) @ self._weights).real)


@cache
def _legendre(degree: int) -> Polynomial:
    return Legendre.basis(degree).convert(kind=Polynomial)


@cache
def egm2008(degree: int, lowest_order: int = 0) -> Harmonics:
    places = [(n, m) for n in range(2, HIGHEST_DEGREE + 1) for m in range(n + 1)]
    terms = {}
    for (n, m), text in zip(places, _EGM2008.split(), strict=True):
        if n <= degree and m >= lowest_order:
            norm = sqrt((2 if m else 1) * (2 * n + 1) * factorial(n - m) / factorial(n + m))
            terms[n, m] = complex(text) * 1e-9 * norm
    return Harmonics(terms, _RADIUS_M)
