"""Finite volumes with a polynomial in each, held by its values at Gauss nodes."""

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from scipy import sparse

from structured._transport.galerkin import gauss, lagrange
from structured._types import Array

_JUST_INSIDE = 1e-9  # of a cell's width, so that a jump on an edge is seen from one side
_UNDERFLOW = 1e-290


class Cells:
    """A density is an array of nodes: first the lowest node of every cell, then the next.

    An open end is one more cell, which keeps whoever enters it. All its nodes lie just past
    the last edge.
    """

    def __init__(self, edges: Array, order: int, is_open: bool = False) -> None:
        self.edges, self.order, self.is_open = edges, order, is_open
        widths = np.diff(edges)
        self.widths = np.append(widths, widths[-1:]) if is_open else widths
        self.count, self.size = len(self.widths), len(self.widths) * order
        unit_nodes, unit_weights = gauss(order)
        self._mean = unit_weights / 2
        self.nodes = self.points((unit_nodes + 1) / 2).ravel()
        self.weights = np.outer(self._mean, self.widths).ravel()
        self.lower, self.upper = lagrange(order, np.array([-1.0, 1.0]))
        basis = np.linalg.inv(legendre.legvander(unit_nodes, order - 1))
        self.slopes = legendre.legval(unit_nodes, legendre.legder(basis)) * unit_weights
        """The weak form of −∂/∂x within a cell, before the division by the weights."""

    def points(self, shares: Array) -> Array:
        """Return the points at these shares of every cell's width: (shares, cells)."""
        points = self.edges[: self.count] + np.outer(shares, self.widths)
        if self.is_open:
            points[:, -1] = self.edges[-1] + _JUST_INSIDE * self.widths[-1]
        return points

    @property
    def ends(self) -> Array:
        return self.points(np.array([_JUST_INSIDE, 1 - _JUST_INSIDE]))

    def edge_at(self, position: float) -> int:
        return int(np.abs(self.edges - position).argmin())

    def by_cell(self, densities: Array) -> Array:
        return densities.reshape(*densities.shape[:-1], self.order, self.count)

    def means(self, densities: Array) -> Array:
        return self._mean @ self.by_cell(densities)

    def keep_positive(self, densities: Array) -> bool:
        """Flatten, in place, each polynomial that is negative at a node until it is not.

        This is Zhang and Shu's limiter. It keeps the people in every cell, and the order of
        accuracy. Return False if a whole cell is negative, which no limiter can mend.
        """
        by_cell = self.by_cell(densities)
        least = by_cell.min(axis=1)
        rows, cells = np.nonzero(least < 0)
        if len(rows):
            values = by_cell[rows, :, cells]
            means = values @ self._mean
            if means.min() < -_UNDERFLOW:
                return False
            values -= least[rows, cells, None]
            scale = np.abs(means) / (values @ self._mean + _UNDERFLOW)
            by_cell[rows, :, cells] = values * scale[:, None]
        return True

    def sampling(self, points: Array) -> sparse.csr_array:
        """Return the matrix that gives a density at some points."""
        last = self.count - 1
        cell = (np.searchsorted(self.edges, points, side="right") - 1).clip(0, last)
        if self.is_open:
            cell[points == self.edges[-1]] = last - 1
        local = 2 * (points - self.edges[cell]) / self.widths[cell] - 1
        columns = cell[:, None] + self.count * np.arange(self.order)
        rows = np.repeat(np.arange(len(points)), self.order)
        values = lagrange(self.order, local).ravel()
        return sparse.csr_array((values, (rows, columns.ravel())), (len(points), self.size))

    def bands(self, starts: ArrayLike) -> Array:
        """Return the matrix that gives the people from each start to the next, or to the end."""
        starts = np.asarray(starts, dtype=float)
        inner = starts[(starts > self.edges[0]) & (starts < self.edges[-1])]
        pieces = Cells(np.union1d(self.edges, inner), self.order)
        band = np.searchsorted(starts, pieces.nodes, side="right") - 1
        within = (band == np.arange(len(starts))[:, None]) * pieces.weights
        matrix = within @ self.sampling(pieces.nodes)
        if self.is_open:
            self.by_cell(matrix)[-1, :, -1] = self.by_cell(self.weights)[:, -1]
        return matrix
