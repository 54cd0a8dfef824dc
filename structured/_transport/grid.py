"""Finite volume cells, and the integrals of rates over them."""

import numpy as np

from structured._transport.galerkin import gauss
from structured._types import Array, Profile

# Gauss points in each piece: fewer do where the cells are many, and so narrow.
_POINTS_IF_FEW, _POINTS_IF_MANY, _MANY_CELLS = 10, 4, 500


class Grid:
    """Cells between `edges`. Integrals respect the `panels`, so a jump inside a cell is exact."""

    def __init__(self, edges: Array, panels: Array) -> None:
        self.edges, self.widths, self.cells = edges, np.diff(edges), len(edges) - 1
        self.panels = panels
        cuts = np.union1d(edges, panels[(panels > edges[0]) & (panels < edges[-1])])
        nodes, weights = gauss(_POINTS_IF_FEW if self.cells < _MANY_CELLS else _POINTS_IF_MANY)
        half = np.diff(cuts)[:, None] / 2
        self._points = cuts[:-1, None] + half * (nodes + 1)
        self._weights = half * weights
        self._cell = np.searchsorted(edges, cuts[:-1], side="right") - 1

    @property
    def centres(self) -> Array:
        return self.edges[:-1] + self.widths / 2

    def integrals(self, function: Profile) -> Array:
        return self._by_cell(function(self._points))

    def vector_integrals(self, functions: Profile) -> Array:
        """Integrate functions that are stacked along a last axis: (cell, function)."""
        values = functions(self._points)
        return np.column_stack([self._by_cell(one) for one in np.moveaxis(values, -1, 0)])

    def means(self, function: Profile) -> Array:
        return self.integrals(function) / self.widths

    def hat_integrals(self, function: Profile) -> Array:
        """Return ∫f·φ for the hat function φ of each edge. They add up to ∫f."""
        rising = (self._points - self.edges[self._cell, None]) / self.widths[self._cell, None]
        values = function(self._points)
        rising = rising.clip(0, 1)
        return np.append(self._by_cell(values * (1 - rising)), 0) + np.append(
            0, self._by_cell(values * rising)
        )

    def _by_cell(self, values: Array) -> Array:
        return np.bincount(self._cell, (values * self._weights).sum(axis=1), self.cells)


def integral(function: Profile, panels: Array, end: float | None = None) -> float:
    """Return the integral from the first panel's start to `end`, by default the last one's."""
    ends = np.array([panels[0], panels[-1] if end is None else end])
    return float(Grid(ends, panels).integrals(function)[0]) if ends[1] > ends[0] else 0.0
