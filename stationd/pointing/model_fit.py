"""Fits the mount model to sightings, and leaves out the terms that they cannot tell apart."""

import math
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from stationd.earth.units import Flags, Floats
from stationd.errors import StationError
from stationd.formats.mount_model import Terms
from stationd.pointing.directions import from_az_el
from stationd.pointing.geometry import Geometry

_ARCSEC_PER_RAD = math.degrees(3600)
# A term is fitted if this share of its effect is unlike anything that the earlier terms can do.
_INDEPENDENT = 0.02
_OUTLIER_SIGMAS = 5.0
_FEWEST_TO_JUDGE = 6
_ROUNDS = 30
_LARGEST_ARCSEC = 10 * 3600.0


@dataclass(frozen=True)
class ModelFit:
    """A fitted mount model, with its errors and residuals."""

    terms: Terms
    sigmas_arcsec: dict[str, float | None]  # of the terms that were fitted
    left_out: dict[str, str]  # and why
    residuals_arcsec: Floats  # on the sky, along az and el: the sighting less the model's beam
    used: Flags
    rms_arcsec: float
    before_rms_arcsec: float  # with no model
    # What the terms' own errors add to pointing, over the sky above 20 degrees. With a term
    # left out, nothing is known of the sky that the sightings do not cover.
    sky_sigma_arcsec: float | None


def fit_model(geometry: Geometry, seen_deg: Floats, axes_deg: Floats, sigmas: Floats) -> ModelFit:
    """Fits the mount model.

    Each row is a sighting: azimuth and elevation as seen, encoder angles, and relative error.
    """
    problem, used = _Problem(geometry, seen_deg, axes_deg), np.ones(len(seen_deg), bool)
    start = problem.rough_zeros()
    names, left_out = _choose(problem, start, 1 / sigmas)
    if len(used) >= _FEWEST_TO_JUDGE:
        used = _credible(problem, start, names, sigmas)
        names, left_out = _choose(problem, start, used / sigmas)
    weights = used / sigmas
    values = problem.solve({name: start.get(name, 0.0) for name in names}, weights)
    residuals = problem.residuals_arcsec(values)
    rms_arcsec = _rms(residuals[used])
    small = [abs(value) for name, value in values.items() if not name.endswith("_zero")]
    if not (max(small, default=0) < _LARGEST_ARCSEC and rms_arcsec < _LARGEST_ARCSEC / 2):
        raise StationError(
            f"the sightings do not fit a mount that is {geometry.kind}: "
            "check the kind of mount, the site, the times, and the sense of each encoder"
        )
    errors: list[float | None] = [None] * len(names)
    sky_sigma = None
    if (spare := 2 * used.sum() - len(names)) > 0:
        design = _weighted(problem.design(values, names), weights)
        variance = np.square(residuals * weights[:, None]).sum() / spare
        covariance = np.linalg.pinv(design.T @ design) * variance
        errors = np.sqrt(np.diag(covariance)).tolist()
        if not left_out:
            sky = problem.whole_sky(values).design(values, names)
            sky_sigma = math.sqrt(np.einsum("nij,jk,nik->", sky, covariance, sky) / len(sky))
    return ModelFit(
        terms=Terms(**{name: math.remainder(value, 360 * 3600) for name, value in values.items()}),
        sigmas_arcsec=dict(zip(names, errors, strict=True)),
        left_out=left_out,
        residuals_arcsec=residuals,
        used=used,
        rms_arcsec=rms_arcsec,
        before_rms_arcsec=_rms(problem.residuals_arcsec({})[used]),
        sky_sigma_arcsec=sky_sigma,
    )


class _Problem:
    """The least-squares problem of fitting a mount model to sightings."""

    def __init__(self, geometry: Geometry, seen_deg: Floats, axes_deg: Floats) -> None:
        self._geometry, self._axes_deg = geometry, axes_deg
        az_deg, el_deg = seen_deg.T
        self._seen = np.array(from_az_el(az_deg, el_deg))
        self._across = np.array(
            [from_az_el(az_deg + 90, 0 * el_deg), from_az_el(az_deg, el_deg + 90)]
        )
        names = [each.name for each in msgspec.structs.fields(Terms)]
        self.names = [
            name
            for name in names
            if (geometry.kind == "four-axis" or not name.startswith("cradle"))
            and (geometry.kind != "alt-az" or name != "el_cos")  # there it is the sag
        ]

    def residuals_arcsec(self, values: dict[str, float]) -> Floats:
        beam = np.array(self._with(values).direction([*self._axes_deg.T]))
        aside = -np.einsum("ikn,kn->ni", self._across, beam)
        size = np.maximum(np.hypot(*aside.T), 1e-300)
        angle = np.arctan2(size, (beam * self._seen).sum(axis=0))
        return np.asarray(aside * (angle / size)[:, None] * _ARCSEC_PER_RAD)

    def design(self, values: dict[str, float], names: list[str]) -> Floats:
        def moved(name: str, step: float) -> Floats:
            return self.residuals_arcsec(values | {name: values.get(name, 0) + step})

        return np.stack([moved(name, -0.5) - moved(name, 0.5) for name in names], axis=2)

    def solve(
        self, values: dict[str, float], weights: Floats, rounds: int = _ROUNDS
    ) -> dict[str, float]:
        for _ in range(rounds):
            design = _weighted(self.design(values, list(values)), weights)
            misfit = (self.residuals_arcsec(values) * weights[:, None]).ravel()
            steps = np.linalg.lstsq(design, misfit)[0].tolist()
            values = {name: values[name] + step for name, step in zip(values, steps, strict=True)}
            if max(map(abs, steps)) < 1e-4:
                break
        return values

    def rough_zeros(self) -> dict[str, float]:
        """First guesses of the zero points, since an encoder that was never set can be far out."""
        guesses = []
        for flipped in False, True:
            ideal_deg = self._with({}).solve(tuple(self._seen), [*self._axes_deg.T[2:]], flipped)
            offsets_deg = self._axes_deg[:, :2] - np.transpose(ideal_deg)
            for az, el in ((offsets_deg[:: len(offsets_deg) // 10 + 1] + 180) % 360 - 180).tolist():
                zeros = {"az_zero": az * 3600, "el_zero": el * 3600}
                typical = np.median(np.hypot(*self.residuals_arcsec(zeros).T))
                guesses.append((typical + 36 * abs(el), zeros))  # of equals, the smaller
        return min(guesses, key=lambda each: each[0])[1]

    def whole_sky(self, values: dict[str, float]) -> "_Problem":
        """Sightings spread evenly above 20 degrees, with the cradle as in the real ones."""
        order = np.arange(200)
        el_deg = np.degrees(np.arcsin(np.linspace(math.sin(math.radians(20)), 0.995, len(order))))
        seen_deg = np.column_stack([order * 137.508 % 360, el_deg])
        cradles_deg = [*self._axes_deg[order % len(self._axes_deg), 2:].T]
        axes_deg = self._with(values).solve(from_az_el(*seen_deg.T), cradles_deg)
        return _Problem(self._geometry, seen_deg, np.transpose([*axes_deg, *cradles_deg]))

    def _with(self, values: dict[str, float]) -> Geometry:
        return replace(self._geometry, terms=Terms(**values))


def _weighted(design: Floats, weights: Floats) -> Floats:
    return (design * weights[:, None, None]).reshape(-1, design.shape[2])


def _rms(residuals: Floats) -> float:
    return math.sqrt(np.square(residuals).sum(axis=1).mean())


def _choose(
    problem: _Problem, values: dict[str, float], weights: Floats
) -> tuple[list[str], dict[str, str]]:
    design = _weighted(problem.design(values, problem.names), weights)
    whole, most = float(np.linalg.norm(weights)), max(int(np.count_nonzero(weights)), 2)
    kept: list[int] = []
    left_out = {}
    for index, name in enumerate(problem.names):
        column, earlier = design[:, index], design[:, kept]
        likeness = np.linalg.lstsq(earlier, column)[0]
        if len(kept) >= most:
            left_out[name] = "too few sightings"
        elif np.linalg.norm(column - earlier @ likeness) >= _INDEPENDENT * whole:
            kept.append(index)
        elif np.linalg.norm(column) < _INDEPENDENT * whole:
            left_out[name] = "it has no effect at these sightings"
        else:
            like = kept[int(np.abs(likeness * np.linalg.norm(earlier, axis=0)).argmax())]
            left_out[name] = f"on this part of the sky it looks like {problem.names[like]}"
    return [problem.names[index] for index in kept], left_out


def _credible(
    problem: _Problem, start: dict[str, float], names: list[str], sigmas: Floats
) -> Flags:
    """False for an outlier, such as a sighting of the wrong star."""
    values, count = {name: start.get(name, 0.0) for name in names}, len(sigmas)
    # The median of a distance in two dimensions, and what the fit itself takes out of it.
    to_sigma = 1 / 1.177 / math.sqrt(1 - len(names) / 2 / count)
    for _ in range(12):
        sizes = np.hypot(*problem.residuals_arcsec(values).T) / sigmas
        scale = max(float(np.median(sizes)) * to_sigma, 0.01 / float(sigmas.min()))
        values = problem.solve(values, 1 / sigmas / np.hypot(1, sizes / 3 / scale), rounds=1)
    # A fit that leans away from a sighting makes it look worse, so each suspect is tried again
    # against what the others predict for it, allowing for how well they can.
    used = sizes < _OUTLIER_SIGMAS * scale
    values = problem.solve(values, used / sigmas)
    design, residuals = problem.design(values, names), problem.residuals_arcsec(values)
    weighted, spare = _weighted(design, used / sigmas), max(2 * int(used.sum()) - len(names), 1)
    variance = np.square(residuals[used] / sigmas[used, None]).sum() / spare
    doubt = design @ np.linalg.pinv(weighted.T @ weighted) @ design.transpose(0, 2, 1)
    spread = np.linalg.inv(doubt + sigmas[:, None, None] ** 2 * np.eye(2))
    squares = np.einsum("ni,nij,nj->n", residuals, spread, residuals)
    # Student's form of the same chance, since the variance is itself an estimate.
    return np.asarray(used | (squares < variance * spare * math.expm1(_OUTLIER_SIGMAS**2 / spare)))
