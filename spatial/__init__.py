"""Epidemics that spread by diffusion and along roads, with DOLFINx under MPI."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spatial._api import Scenario, analyse, compare, control, fit, forecast, load, optimise, run
    from spatial._questions.fit.density import Posterior
    from spatial._simulation.simulation import Simulation

__all__ = [
    "Posterior",
    "Scenario",
    "Simulation",
    "analyse",
    "compare",
    "control",
    "fit",
    "forecast",
    "load",
    "optimise",
    "run",
]
_HOMES = {
    "Posterior": "spatial._questions.fit.density",
    "Simulation": "spatial._simulation.simulation",
}


def __getattr__(name: str) -> Any:
    # Listing the examples or printing the help needs none of the heavy libraries.
    if name in __all__:
        return getattr(import_module(_HOMES.get(name, "spatial._api")), name)
    raise AttributeError(f"module 'spatial' has no attribute {name!r}")
