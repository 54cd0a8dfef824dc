"""The explicit method for a network small enough to be worked on by one core."""

import ctypes
import functools
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spatial._compiler import load_library
from spatial._parallel.world import IS_ROOT, WORLD, wait
from spatial._solver.explicit import MARGIN, stage_weights
from spatial._solver.network import Network

Array = NDArray[np.float64]

# Node numbers take 16 bits. Beyond a few ranks, sharing the work pays sooner.
MOST_NODES = 2**16 if WORLD.size <= 3 else 20_000


class _Matrix(ctypes.Structure):
    _fields_ = [("sizes", ctypes.c_int64 * 2), ("arrays", ctypes.c_void_p * 6)]


class Compact:
    """As `Explicit`, but on rank 0 and in one call.

    The few nodes on roads need hundreds of products a step. Spread over ranks, each of those would
    take longer to exchange than to compute.
    """

    def __init__(self, network: Network, fastest: float) -> None:
        self._rate = MARGIN * fastest
        self._combine = load_kernel()
        self._counts = WORLD.allgather(network.size)
        self._whole = np.empty(sum(self._counts) if IS_ROOT else 0)
        diagonal, entries = network.entries(1.0, 1 / self._rate)
        part = diagonal, network.rows + network.first, network.columns, entries
        parts = WORLD.gather(part) if WORLD.size > 1 else [part]
        if parts is not None:
            self._arrays = _by_row_length(*map(np.concatenate, zip(*parts, strict=True)))
            sizes = len(self._whole), len(self._arrays[0])
            self._matrix = _Matrix(sizes, tuple(array.ctypes.data for array in self._arrays))

    def apply(self, u: Array, duration: float, source: Array | None, adjoint: bool) -> None:
        if WORLD.size == 1:
            self._advance(u, duration, None if source is None else source / self._rate)
            return
        assert source is None
        whole = (self._whole, self._counts) if IS_ROOT else None
        WORLD.Gatherv(u, whole)
        if IS_ROOT:
            self._advance(self._whole, duration, None)
        wait(WORLD.Iscatterv(whole, u))

    def _advance(self, u: Array, duration: float, source: Array | None) -> None:
        added = None if source is None else source.ctypes.data
        self._combine(self._matrix, u.ctypes.data, added, *stage_weights(self._rate * duration))


@functools.cache
def load_kernel() -> Any:
    """Collective the first time."""
    source = Path(__file__).with_suffix(".c").read_text()
    # Vector instructions would gather from x, which is slower than plain loads.
    combine = load_library(source, flags=("-fno-tree-vectorize",)).combine_powers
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
