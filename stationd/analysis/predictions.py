"""Prediction files, read once for use in many calls."""

from pathlib import Path
from typing import ClassVar, TypeAlias

from stationd.analysis import arguments
from stationd.analysis.arguments import Duration, Files
from stationd.analysis.calls import ArgumentError, public, warn
from stationd.analysis.results import Row, Table
from stationd.earth.instant import Instant
from stationd.earth.orientation import table_warnings
from stationd.orbits.catalog import Catalog
from stationd.orbits.models import MODELS


class PredictedTarget(Row):
    """A target, and the first and last times that its predictions cover."""

    target: str
    norad: int | None
    start: Instant
    end: Instant


class Predictions(Table[PredictedTarget]):
    """The targets in some prediction files. Any function's `predictions` accepts this."""

    _row_type = PredictedTarget
    formats: ClassVar = dict.fromkeys(("target", "norad", "start", "end"), "")

    def __init__(self, catalog: Catalog, paths: list[Path]) -> None:
        super().__init__(
            PredictedTarget(
                {"target": each.target.name, "norad": each.target.norad}
                | {"start": min(orbit.start for orbit in each.orbits).rounded(3)}
                | {"end": max(orbit.end for orbit in each.orbits).rounded(3)}
            )
            for each in catalog.forecasts
        )
        self._catalog, self._paths = catalog, paths


Predicted: TypeAlias = Files | Predictions


@public
def load_predictions(
    predictions: Files, *, model: str = "auto", max_tle_age: Duration | None = None
) -> Predictions:
    """Reads a file of predictions, a folder of them, or a list of either.

    The formats are CPF, TLE, SP3, RINEX navigation, OMM, OEM and state vectors. `model` propagates
    a state vector or a broadcast message. `max_tle_age` is how far from its epoch a TLE is used.
    """
    paths = arguments.paths(predictions, "--predictions")
    catalog = read_catalog(paths, max_tle_age, model)
    warn_of(catalog)
    return Predictions(catalog, paths)


def listed(predictions: Predicted | None) -> list[Path] | Predictions:
    """The argument in a form that can be read twice, unlike what `Path.glob` gives."""
    if isinstance(predictions, Predictions):
        return predictions
    return arguments.paths(predictions, "--predictions")


def paths_of(predictions: list[Path] | Predictions) -> list[Path]:
    return predictions._paths if isinstance(predictions, Predictions) else predictions


def read_catalog(
    predictions: Predicted, max_tle_age: Duration | None, model: str = "auto"
) -> Catalog:
    model = arguments.choice(model, list(MODELS), "--model")
    max_age_s = arguments.optional_duration_s(max_tle_age, "--max-tle-age")
    if not isinstance(predictions, Predictions):
        paths = arguments.paths(predictions, "--predictions", required=True)
        return Catalog(paths, max_age_s, model)
    if max_age_s or model != "auto":
        cause = "these predictions are already loaded; give this to load_predictions"
        raise ArgumentError(cause, "--max-tle-age" if max_age_s else "--model")
    return predictions._catalog


def warn_of(catalog: Catalog | None, *times: Instant) -> None:
    """Warns of faults in the predictions, and of times that the Earth's tables do not cover."""
    texts = [f"left out: {e.error}" for e in catalog.broken] + catalog.doubts if catalog else []
    warn([*texts, *dict.fromkeys(text for when in times for text in table_warnings(when))])
