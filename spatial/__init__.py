"""Epidemics that spread by diffusion and along roads, with DOLFINx under MPI."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spatial._api import Scenario, load, run

__all__ = ["Scenario", "load", "run"]


def __getattr__(name: str) -> Any:
    # Listing the examples or printing the help needs none of the heavy libraries.
    if name in __all__:
        return getattr(import_module("spatial._api"), name)
    raise AttributeError(f"module 'spatial' has no attribute {name!r}")
