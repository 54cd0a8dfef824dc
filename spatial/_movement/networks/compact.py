"""The explicit method for a network small enough to stay in one core's cache."""

import ctypes
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spatial._compiler import address, load_library
from spatial._movement.networks.explicit import MARGIN, stage_weights
from spatial._movement.networks.network import Network
from spatial._parallel.ranks import Ranks

Array = NDArray[np.float64]

MOST_NODES = 2**16  # node numbers take 16 bits
_SOURCE = Path(__file__).with_suffix(".c").read_text()


class _Matrix(ctypes.Structure):
    _fields_ = [("sizes", ctypes.c_int64 * 2), ("arrays", ctypes.c_void_p * 6)]


class Compact:
    """As `Explicit`, in one call on one rank, which is quicker: see benchmarks/small_meshes.py."""

    def __init__(self, network: Network) -> None:
        network.require_symmetry(self)
        self._rate = MARGIN * network.fastest
        self._combine = load_kernel(network.ranks)
        diagonal, entries = network.entries(1.0, 1 / self._rate)
        self._arrays = _by_row_length(diagonal, network.rows, network.columns, entries)
        sizes = network.size, len(self._arrays[0])
        self._matrix = _Matrix(sizes, tuple(array.ctypes.data for array in self._arrays))

    def apply(self, u: Array, duration: float, source: Array | None) -> None:
        scaled = None if source is None else source / self._rate
        added = None if scaled is None else address(scaled)
        self._combine(self._matrix, address(u), added, *stage_weights(self._rate * duration))

    def transpose(self, gradient: Array, duration: float) -> None:
        self.apply(gradient, duration, None)


def load_kernel(ranks: Ranks) -> Any:
    """Collective the first time."""
    # Vector instructions would gather from x, which is slower than plain loads.
    combine = load_library(_SOURCE, ranks, flags=("-fno-tree-vectorize",)).combine_powers
    pointer, real = ctypes.c_void_p, ctypes.c_double
    combine.argtypes = [ctypes.POINTER(_Matrix), pointer, pointer, ctypes.c_int64, real, real]
    return combine


def _by_row_length(
    diagonal: Array, rows: NDArray[Any], columns: NDArray[Any], entries: Array
) -> list[NDArray[Any]]:
    """Return the arrays of compact.c's Matrix, from links in order of their rows."""
    size = len(diagonal)
    links = np.bincount(rows, minlength=size)
    order = np.argsort(links.astype(np.uint16), kind="stable")
    renumbered, starts = np.empty(size, dtype=np.uint16), np.empty(size, dtype=np.int64)
    renumbered[order] = np.arange(size)
    starts[order] = np.cumsum(links[order] + 1) - (links[order] + 1)
    # Each row begins with its diagonal entry.
    places = np.arange(len(rows)) + (starts + 1 - (np.cumsum(links) - links))[rows]
    indices, values = np.empty(size + len(rows), dtype=np.uint16), np.empty(size + len(rows))
    indices[starts], values[starts] = renumbered, diagonal
    indices[places], values[places] = renumbered[columns], entries
    rows_of_length = np.bincount(links + 1)
    lengths = np.flatnonzero(rows_of_length)
    return [rows_of_length[lengths], lengths, order, indices, values, np.empty(2 * size)]
