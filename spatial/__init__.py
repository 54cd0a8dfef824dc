"""Epidemics that spread by diffusion and along roads, with DOLFINx under MPI."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spatial._analysis.api import analyse
    from spatial._api import Scenario, load, run
    from spatial._studies.api import compare, control, optimise

__all__ = ["Scenario", "analyse", "compare", "control", "load", "optimise", "run"]

_HOMES = {"analyse": "_analysis.api"} | dict.fromkeys(
    ["compare", "control", "optimise"], "_studies.api"
)


def __getattr__(name: str) -> Any:
    # Listing the examples or printing the help needs none of the heavy libraries.
    if name in __all__:
        return getattr(import_module(f"spatial.{_HOMES.get(name, '_api')}"), name)
    raise AttributeError(f"module 'spatial' has no attribute {name!r}")
