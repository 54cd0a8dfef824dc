"""The force of infection, λ(a) = ∫β(a, σ)·(I + L)(σ) dσ, at a cost linear in the cells.

β(a, σ) = k(a, σ)·C[group of a, group of σ]. The function k is written as a short sum of products
where it is one to rounding, as smooth and blockwise functions are. Otherwise it is kept whole.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from structured._transport.galerkin import Space, gauss, lagrange
from structured._transport.grid import Grid
from structured._types import Array, Profile

type Surface = Callable[[Array, Array], Array]

_MAX_RANK = 48
_PROBES = 160
# Where in its interval each age lies, so that neither set meets round ages or the other set.
_PROBE_OFFSET, _CHECK_OFFSET = 0.37, 0.61
_PIVOT_TOLERANCE, _CHECK_TOLERANCE = 1e-11, 1e-8
_SLICED_PIVOTS = 8


@dataclass(frozen=True)
class Products:
    """k(a, σ) = Σ left(a)[r]·right(σ)[r], by cross approximation through the pivots."""

    function: Surface
    ages: Array
    contact_ages: Array
    left_mixing: Array
    right_mixing: Array

    def left(self, ages: Array) -> Array:
        return self.function(ages[..., None], self.contact_ages) @ self.left_mixing

    def right(self, ages: Array) -> Array:
        return self.function(self.ages, ages[..., None]) @ self.right_mixing

    def slices(self) -> list[Profile]:
        """Return functions of one age that are rough wherever k is."""
        # Unequal weights, so that one slice's jump cannot hide another's.
        weights = 1 / np.sqrt(2 + np.arange(len(self.ages[:_SLICED_PIVOTS])))
        return [
            lambda ages: (
                self.function(ages[..., None], self.contact_ages[:_SLICED_PIVOTS]) @ weights
            ),
            lambda ages: self.function(self.ages[:_SLICED_PIVOTS], ages[..., None]) @ weights,
        ]


def as_products(function: Surface, knots: Array) -> Products | None:
    """Factor by Gaussian elimination with full pivoting, and check at other ages."""
    between = (knots[:-1] + knots[1:]) / 2
    ends = knots[-1] * np.array([1e-9, 1 - 1e-9])
    probe = np.concatenate(
        [knots[-1] * (np.arange(_PROBES) + _PROBE_OFFSET) / _PROBES, between, ends]
    )
    residual = np.array(function(probe[:, None], probe))
    size = residual.max()
    rows: list[np.intp] = []
    columns, lower, upper = [], [], []
    while True:
        row, column = np.unravel_index(np.abs(residual).argmax(), residual.shape)
        if abs(residual[row, column]) <= _PIVOT_TOLERANCE * size:
            break
        if len(rows) == _MAX_RANK:
            return None
        rows.append(row)
        columns.append(column)
        lower.append(residual[:, column] / residual[row, column])
        upper.append(residual[row].copy())
        residual -= np.outer(lower[-1], upper[-1])
    if rows:
        mixing = np.linalg.inv(np.array(upper)[:, columns]), np.linalg.inv(np.array(lower)[:, rows])
        products = Products(function, probe[rows], probe[columns], *mixing)
    else:
        products = Products(function, probe[:1], probe[:1], np.zeros((1, 1)), np.zeros((1, 1)))
    check = knots[-1] * (np.arange(2 * _PROBES + 1) + _CHECK_OFFSET) / (2 * _PROBES + 1)
    error = products.left(check) @ products.right(check).T - function(check[:, None], check)
    return products if np.abs(error).max() <= _CHECK_TOLERANCE * size else None


@dataclass(frozen=True)
class Kernel:
    """`starts` are the first ages of the groups of `matrix`."""

    function: Surface
    products: Products | None
    starts: Array
    matrix: Array

    def on_grid(self, grid: Grid) -> Callable[[Array], Array]:
        """Return the map from the infectious people in each cell to the mean λ on each cell."""
        if self.products is None:
            return self._means_on_pairs_of_cells(grid).__matmul__
        left, right = (self._cell_means(grid, f) for f in (self.products.left, self.products.right))
        right, groups = right.T, len(self.starts)

        def force(infectious: Array) -> Array:
            mixed = self.matrix @ (right @ infectious).reshape(groups, -1)
            # Where β is nil, a sum of products may be negative by rounding.
            return np.maximum(left @ mixed.ravel(), 0)

        return force

    def on_space(self, space: Space) -> tuple[Array, Array]:
        """Return (left, right) with λ = left @ right @ (I + L) at the nodes."""
        if self.products is not None and self.products.ages.size * self.starts.size < space.size:
            groups = self._group(space.nodes)
            left = self.matrix[groups][:, :, None] * self.products.left(space.nodes)[:, None]
            members = np.eye(len(self.starts))[groups] * space.weights[:, None]
            right = members[:, :, None] * self.products.right(space.nodes)[:, None]
            return left.reshape(space.size, -1), right.reshape(space.size, -1).T
        return np.eye(space.size), self._quadrature(space)

    def _group(self, ages: Array) -> Any:
        return np.searchsorted(self.starts, ages, side="right") - 1

    def _beta(self, ages: Array, contact_ages: Array) -> Array:
        grouped = self.matrix[self._group(ages), self._group(contact_ages)]
        return self.function(ages, contact_ages) * grouped

    def _means_on_pairs_of_cells(self, grid: Grid) -> Array:
        """The two rules share no node, so a jump along a diagonal gives each side its half."""
        means, half = np.zeros((grid.cells, grid.cells)), grid.widths / 2
        for node, weight in zip(*gauss(2), strict=True):
            for other, other_weight in zip(*gauss(3), strict=True):
                ages, contact_ages = grid.centres + node * half, grid.centres + other * half
                means += weight * other_weight / 4 * self._beta(ages[:, None], contact_ages)
        return means

    def _cell_means(self, grid: Grid, factors: Profile) -> Any:
        """Return the mean of factor r on the part of each cell in group g: (cell, (g, r))."""
        pieces = Grid(np.union1d(grid.edges, self.starts), grid.panels)
        means = pieces.vector_integrals(factors) / grid.widths[0]
        if len(self.starts) == 1:
            return np.asfortranarray(means)
        rank = means.shape[1]
        cells = np.searchsorted(grid.edges, pieces.edges[:-1], side="right") - 1
        columns = self._group(pieces.edges[:-1])[:, None] * rank + np.arange(rank)
        return sparse.csr_array(
            (means.ravel(), (np.repeat(cells, rank), columns.ravel())),
            shape=(grid.cells, rank * len(self.starts)),
        )

    def _quadrature(self, space: Space) -> Array:
        """Gauss's rule, with each age's own cell cut at σ = a, where kernels often have a kink."""
        matrix = self._beta(space.nodes[:, None], space.nodes) * space.weights
        nodes, weights = gauss(space.order)
        below, above = (nodes[:, None] + 1) / 2, (1 - nodes[:, None]) / 2
        local = np.hstack([below * (nodes + 1) - 1, above * (nodes - 1) + 1])
        rule = np.hstack([below * weights, above * weights])[..., None] * lagrange(
            space.order, local
        )
        for cell, half in enumerate(np.diff(space.edges) / 2):
            own = slice(cell * space.order, (cell + 1) * space.order)
            values = self._beta(space.nodes[own, None], space.edges[cell] + half * (local + 1))
            matrix[own, own] = half * np.einsum("iq,iqj->ij", values, rule)
        return matrix
