"""The propagators of a state, by the names that users give them."""

from stationd.orbits.euler import EulerOrbit
from stationd.orbits.mean import MeanOrbit
from stationd.orbits.numerical import NumericalOrbit
from stationd.orbits.propagated import PropagatedOrbit

MODELS: dict[str, type[PropagatedOrbit]] = {
    "auto": NumericalOrbit,
    "euler": EulerOrbit,
    "mean": MeanOrbit,
    "numerical": NumericalOrbit,
}
