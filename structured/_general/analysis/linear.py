"""The equations near a state, reduced to the environment.

With densities u and environment e, whose entries are compartments or else integrals,

    u′ = A·u + B·e,    D·e′ = C·u + E·e,

where D is 1 for a compartment and 0 for an integral. So s is an eigenvalue exactly when the
small matrix R(s) = E − s·D + C·(s − A)⁻¹·B is singular.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from structured._general.discrete.equations import Equations, Rates
from structured._transport.galerkin import diagonal
from structured._types import Array

# A derivative is Im f(x + i·step) / step, to rounding.
COMPLEX_STEP = 1e-40


def solver(matrix: sparse.csr_array, shift: complex) -> Any:
    """Return the function that solves (shift − matrix)·x = b."""
    if not matrix.shape[0]:
        return lambda right_side: right_side
    return splu((diagonal(np.full(matrix.shape[0], shift)) - matrix).tocsc()).solve


def residuals(equations: Equations, rates: Rates, environment: Array) -> tuple[Array, Array]:
    """Return u′, and the change of each compartment or the mismatch of each integral."""
    mismatch = rates.environment - environment
    mismatch[: equations.size - equations.nodal] = rates.change[equations.nodal :]
    return rates.change[: equations.nodal], mismatch


def slopes(
    equations: Equations, state: Array, environment: Array, strength: float
) -> tuple[Array, Array]:
    """Return B and E, each with a last column for the strength of infection."""
    columns = []
    for nudge in 1j * COMPLEX_STEP * np.eye(len(environment) + 1):
        nudged = environment + nudge[:-1]
        rates = equations.rates(0.0, state, nudged, strength + nudge[-1])
        columns.append(np.concatenate(residuals(equations, rates, nudged)).imag / COMPLEX_STEP)
    both = np.array(columns).T
    return both[: equations.nodal], both[equations.nodal :]


@dataclass(frozen=True)
class Linear:
    """A, B, C and E, the diagonal of D, and the quadrature weights of the densities."""

    moving: sparse.csr_array
    driving: Array
    gathering: Array
    direct: Array
    is_compartment: Array
    weights: Array

    @staticmethod
    def at(equations: Equations, state: Array, environment: Array, strength: float = 1.0) -> Linear:
        moving, gathering = equations.matrices(equations.rates(0.0, state, environment, strength))
        driving, direct = slopes(equations, state, environment, strength)
        is_compartment = (np.arange(len(environment)) < equations.size - equations.nodal).astype(
            float
        )
        weights = np.tile(equations.cells.weights, equations.shape[0])
        return Linear(moving, driving[:, :-1], gathering, direct[:, :-1], is_compartment, weights)

    def only(self, nodes: Any, entries: Any) -> Linear:
        return Linear(
            self.moving[nodes][:, nodes],
            self.driving[np.ix_(nodes, entries)],
            self.gathering[np.ix_(entries, nodes)],
            self.direct[np.ix_(entries, entries)],
            self.is_compartment[entries],
            self.weights[nodes],
        )

    def response(self, rate: complex) -> Any:
        """Return (s − A)⁻¹·B."""
        response = np.zeros(self.driving.shape, type(rate))
        used = np.flatnonzero(self.driving.any(axis=0))
        if len(used):
            response[:, used] = solver(self.moving, rate)(self.driving[:, used].astype(type(rate)))
        return response

    def reduced(self, rate: complex, response: Any = None) -> Any:
        response = self.response(rate) if response is None else response
        return self.direct - rate * np.diag(self.is_compartment) + self.gathering @ response

    def dense(self) -> Array:
        """Return the Jacobian of the densities and compartments, with the integrals solved for."""
        count, nodes = int(self.is_compartment.sum()), len(self.weights)
        known = np.hstack([self.gathering[count:], self.direct[count:, :count]])
        integrals = -np.linalg.solve(self.direct[count:, count:], known)
        environment = np.vstack([np.eye(count, nodes + count, nodes), integrals])
        jacobian = np.vstack([self.driving, self.direct[:count]]) @ environment
        jacobian[:nodes, :nodes] += self.moving.toarray()
        return jacobian
