"""Upwind finite volumes with a polynomial in each cell (discontinuous Galerkin), for analysis.

With p Gauss nodes in a cell, totals and eigenvalues converge with order 2p − 1.
"""

from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from structured._transport.panels import subdivide
from structured._types import Array

_BASE_CELLS = 24


@cache
def gauss(order: int) -> tuple[Array, Array]:
    return legendre.leggauss(order)


def lagrange(order: int, points: Array) -> Array:
    """Return the Lagrange polynomials of the Gauss nodes at points of [−1, 1]: (…, order)."""
    return legendre.legvander(points, order - 1) @ _to_legendre(order)


@cache
def _to_legendre(order: int) -> Array:
    return np.asarray(np.linalg.inv(legendre.legvander(gauss(order)[0], order - 1)), dtype=float)


@lru_cache(maxsize=32)
def _fluxes(cells: int, order: int, open_end: bool) -> sparse.csc_array:
    """The weak form of −∂/∂x with upwind fluxes, which does not depend on the cells' widths."""
    nodes, weights = gauss(order)
    lower, upper = lagrange(order, np.array([-1.0, 1.0]))
    slopes = legendre.legval(nodes, legendre.legder(_to_legendre(order)))
    within = sparse.kron(sparse.eye_array(cells), slopes * weights - np.outer(upper, upper))
    fluxes = within + sparse.kron(sparse.eye_array(cells, k=-1), np.outer(lower, upper))
    if open_end:
        leaving = np.pad(upper, ((cells - 1) * order, 0))[None, :]
        fluxes = sparse.block_array([[fluxes, None], [leaving, sparse.csc_array((1, 1))]])
    return sparse.csc_array(fluxes)


def diagonal(values: Array) -> sparse.csc_array:
    steps = np.arange(len(values) + 1, dtype=np.int32)
    return sparse.csc_array((values, steps[:-1], steps), shape=(len(values), len(values)))


class Space:
    """Densities by their values at the nodes. An open end adds the people beyond the last edge."""

    def __init__(self, panels: Array, level: int, order: int, open_end: bool = False) -> None:
        width = panels[-1] / (_BASE_CELLS * 2**level)
        edges = subdivide(panels, width)
        # Fast rates make a boundary layer at the inflow.
        self.edges = np.union1d(edges, edges[1] / 3.0 ** np.arange(1, 3 + level))
        self.order, self.open_end, self.cells = order, open_end, len(self.edges) - 1
        nodes, weights = gauss(order)
        half = np.diff(self.edges)[:, None] / 2
        self.nodes = (self.edges[:-1, None] + half * (nodes + 1)).ravel()
        self.weights = (half * weights).ravel()
        if open_end:
            self.nodes, self.weights = np.append(self.nodes, edges[-1]), np.append(self.weights, 1)
        self.size = len(self.nodes)

    @cached_property
    def transport(self) -> sparse.csc_array:
        """−∂/∂x with nothing flowing in."""
        matrix = _fluxes(self.cells, self.order, self.open_end).copy()
        matrix.data /= self.weights[matrix.indices]
        return matrix

    @cached_property
    def inlet(self) -> Array:
        """The source that stands for a unit flux through x = 0."""
        lower = lagrange(self.order, np.array([-1.0]))[0]
        return np.pad(lower, (0, self.size - self.order)) / self.weights

    def decay(self, rate: Array) -> sparse.csc_array:
        """−∂/∂x − rate."""
        return self.transport - diagonal(rate)

    def density(self, values: Array, points: Array) -> Array:
        """Evaluate a density that cannot be negative; where it is nil its polynomial may be."""
        cell = (np.searchsorted(self.edges, points, side="right") - 1).clip(0, self.cells - 1)
        local = 2 * (points - self.edges[cell]) / np.diff(self.edges)[cell] - 1
        by_cell = values[: self.cells * self.order].reshape(self.cells, self.order)
        return np.maximum((lagrange(self.order, local) * by_cell[cell]).sum(axis=-1), 0)

    def coarsening(self, order: int, joined: int = 1) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return the projection onto a lower order on `joined` cells, and its embedding."""
        edges = np.append(self.edges[:-1:joined], self.edges[-1])
        widths, inner = np.diff(edges), np.arange(self.cells * self.order)
        cell = inner // (self.order * joined)
        values = lagrange(order, 2 * (self.nodes[inner] - edges[cell]) / widths[cell] - 1)
        columns = cell[:, None] * order + np.arange(order)
        up = sparse.csr_array((values.ravel(), (np.repeat(inner, order), columns.ravel())))
        coarse_weights = np.outer(widths / 2, gauss(order)[1]).ravel()
        down = diagonal(1 / coarse_weights) @ up.T @ diagonal(self.weights[inner])
        end = [sparse.eye_array(1)] * self.open_end
        projection, embedding = (
            sparse.block_diag([block, *end], format="csr") for block in (down, up)
        )
        return projection, embedding
