"""Compartment models by age, time in a compartment, size or load, solved by finite volumes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from structured._api import analyse, fit, load, run
    from structured._scenario import Scenario

__all__ = ["Scenario", "analyse", "fit", "load", "run"]


def __getattr__(name: str) -> Any:
    # SciPy is slow to import, and `--help` and `example` do not need it.
    if name in __all__:
        return getattr(import_module("structured._api"), name)
    raise AttributeError(f"module 'structured' has no attribute {name!r}")
