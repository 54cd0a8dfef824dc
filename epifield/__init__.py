"""What all of epifield's models share: one results format and two kinds of error."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from epifield._errors import InputError, RunError

if TYPE_CHECKING:
    from epifield._results import Results, load_results

__all__ = ["InputError", "Results", "RunError", "load_results"]


def __getattr__(name: str) -> Any:
    # meshio and h5py are slow to import, and most MPI ranks never need them.
    if name in __all__:
        return getattr(import_module("epifield._results"), name)
    raise AttributeError(f"module 'epifield' has no attribute {name!r}")
