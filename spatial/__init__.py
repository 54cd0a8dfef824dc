"""Epidemics that spread by diffusion and along roads, with DOLFINx under MPI."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spatial._api import Scenario, analyse, compare, control, load, optimise, run
    from spatial._simulation.simulation import Simulation

__all__ = ["Scenario", "Simulation", "analyse", "compare", "control", "load", "optimise", "run"]


def __getattr__(name: str) -> Any:
    # Listing the examples or printing the help needs none of the heavy libraries.
    if name in __all__:
        home = "spatial._simulation.simulation" if name == "Simulation" else "spatial._api"
        return getattr(import_module(home), name)
    raise AttributeError(f"module 'spatial' has no attribute {name!r}")
