"""The Euler stages of a step in compiled code, for a network that lies on one rank."""

import ctypes
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spatial._compiler import address, load_library
from spatial._movement.networks.network import Array, Network

_SOURCE = Path(__file__).with_suffix(".c").read_text()
_COUNT, _POINTER, _REAL = ctypes.c_int64, ctypes.c_void_p, ctypes.c_double


class _Layout(ctypes.Structure):
    _fields_ = [("sizes", _COUNT * 3), ("arrays", _POINTER * 11)]


class CompactLinks:
    """A network's links in the order of compact.c. Its matrix is that of the last `fill`.

    Attributes:
        order: The node in each column of the `stages`.
    """

    def __init__(self, network: Network) -> None:
        # Vector instructions would gather from x, which is slower than plain loads.
        self._code = code = load_library(_SOURCE, network.ranks, flags=("-fno-tree-vectorize",))
        layout = ctypes.POINTER(_Layout)
        code.fill.argtypes = [layout, *[_POINTER] * 3, _REAL]
        code.combine.argtypes = [layout, *[_POINTER] * 3, _COUNT, _POINTER, _COUNT, _POINTER]
        code.go_back.argtypes = [layout, *[_POINTER] * 2, _COUNT, _REAL, *[_POINTER] * 5]

        size, rows, far = network.size, network.rows.astype(np.int64), network.columns
        lengths = np.bincount(rows, minlength=size) + 1
        self.order = order = np.argsort(lengths, kind="stable")
        place, own_entry = np.empty((2, size), dtype=np.int64)
        place[order], own_entry[order] = np.arange(size), np.cumsum(lengths[order]) - lengths[order]
        first_link = np.cumsum(lengths - 1) - (lengths - 1)
        entry = np.arange(len(rows)) + (own_entry + 1 - first_link)[rows]
        columns = np.empty(size + len(rows), dtype=np.int32)
        columns[own_entry], columns[entry] = place, place[far]
        group_entries, group_rows = np.unique(lengths, return_counts=True)
        self._arrays: list[Any] = [group_rows, group_entries, order, own_entry, rows, entry]
        self._arrays += [
            _reverses(network),
            columns,
            *np.empty((2, len(columns))),
            np.empty(4 * size),
        ]
        addresses = tuple(array.ctypes.data for array in self._arrays)
        self._layout = _Layout((size, len(rows), len(group_rows)), addresses)

    def fill(self, gains: Array, inverse_mass: Array, emptying: Array, step: float) -> None:
        self._code.fill(self._layout, *map(address, (gains, inverse_mass, emptying)), step)

    def combine(
        self, u: Array, added: Array | None, weights: Mapping[int, float], keep: bool
    ) -> tuple[Array, Array]:
        """Return Σ weightsₖ·uₖ, and the stages uₖ: all of them if asked to `keep` them."""
        listed, result = _listed(weights), np.empty(len(u))
        stages = np.empty((len(listed) if keep else 2, len(u)))
        given = address(u), None if added is None else address(added), address(listed)
        self._code.combine(
            self._layout, *given, len(listed) - 1, address(stages), len(stages), address(result)
        )
        return result, stages

    def go_back(
        self,
        stages: Array,
        weights: Mapping[int, float],
        step: float,
        gradient: Array,
        by_rates: tuple[Array, Array, Array],
        summed: Array | None,
    ) -> None:
        """`by_rates` are the derivatives by the leaving and arriving rates, and by the losses."""
        listed = _listed(weights)
        results = *map(address, (gradient, *by_rates)), None if summed is None else address(summed)
        self._code.go_back(
            self._layout, address(stages), address(listed), len(listed) - 1, step, *results
        )


def _listed(weights: Mapping[int, float]) -> Array:
    listed = np.zeros(max(weights) + 1)
    listed[list(weights)] = list(weights.values())
    return listed


def _reverses(network: Network) -> Any:
    """Return the link that leads back from each, or the number of links if there is none."""
    rows, columns = network.rows.astype(np.int64), network.columns.astype(np.int64)
    keys, wanted = rows * network.size + columns, columns * network.size + rows
    order = np.argsort(keys, kind="stable")
    found = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    return np.where(keys[found] == wanted, found, len(keys))
