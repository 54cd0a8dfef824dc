"""Positive diffusion at any step size, for when products would be too many."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._errors import RunError
from spatial._parallel.world import WORLD
from spatial._solver.network import Network

# isort: split
from petsc4py import PETSc

Array = NDArray[np.float64]

_SUBSTEPS = 12
_MOST_STIFF = 1e13


@dataclass
class _Factored:
    forward: Any
    solver: Any
    backward_weights: Array
    refinements: int


class Implicit:
    """The θ-method with a θ for each link: Crank-Nicolson where that is positive, and as much
    nearer to backward Euler as positivity needs elsewhere.

    No linear method is both positive at every step size and second order, so links that are
    fast against the step are first order. The solver is direct: an iterative one leaves errors
    of either sign ahead of a front, where they would grow.
    """

    def __init__(self, network: Network, fastest: float) -> None:
        self._network, self._fastest = network, fastest
        self._link_rates = np.maximum(
            network.rates[network.rows], network.at_columns(network.rates)
        )
        self._factored: dict[float, _Factored] = {}
        self._arrays = np.zeros((3, network.size))
        self._vectors = [network.vector(array) for array in self._arrays]

    def apply(self, u: Array, duration: float, source: Array | None, adjoint: bool) -> None:
        step = float(f"{duration / _SUBSTEPS:.12g}")
        if step not in self._factored:
            if len(self._factored) == 3:
                del self._factored[next(iter(self._factored))]
                PETSc.garbage_cleanup()
            self._factored[step] = self._factor(step)
        factored = self._factored[step]
        for _ in range(_SUBSTEPS):
            if adjoint:
                u[:] = self._multiply(factored, self._solve(factored, u, step))
            else:
                given = self._multiply(factored, u) + (0 if source is None else step * source)
                u[:] = self._solve(factored, given, step)

    def _factor(self, step: float) -> _Factored:
        network, stiffness = self._network, step * self._fastest
        if stiffness > _MOST_STIFF:
            raise RunError(
                f"diffusion is too strong for this mesh: a cell empties {stiffness:.1e} times in "
                f"a step, and the limit is {_MOST_STIFF:.0e}. Check units, or shorten time.step."
            )
        forward_weights = network.weights * np.minimum(0.5, 0.95 / (step * self._link_rates))
        backward_weights = network.weights - forward_weights
        solver = direct_solver(network.reweighted(backward_weights).matrix(1.0, -step))
        # Each refinement shrinks the loss of people by the rounding error of the diagonal.
        lost_digits = max(math.log10(stiffness), 0)
        refinements = math.ceil(lost_digits / (15 - lost_digits))
        forward = network.reweighted(forward_weights).matrix(1.0, step)
        return _Factored(forward, solver, backward_weights, refinements)

    def _multiply(self, factored: _Factored, u: Array) -> Array:
        self._arrays[0] = u
        factored.forward.mult(*self._vectors[:2])
        return self._arrays[1].copy()

    def _solve(self, factored: _Factored, given: Array, step: float) -> Array:
        network = self._network
        u = self._substitute(factored, given)
        for _ in range(factored.refinements):
            fluxes = factored.backward_weights * (network.at_columns(u) - u[network.rows])
            residual = given - u + step * network.row_sums(fluxes) / network.mass
            correction = self._substitute(factored, residual)
            # Beside numbers that underflow, a correction is only noise.
            u += np.where(np.abs(u) > 1e-250, correction, 0)
        return u

    def _substitute(self, factored: _Factored, given: Array) -> Array:
        self._arrays[0] = given
        factored.solver.solve(self._vectors[0], self._vectors[2])
        if factored.solver.getConvergedReason() < 0:
            raise RunError("the linear solver failed in the diffusion step; it may lack memory.")
        return self._arrays[2].copy()


def direct_solver(matrix: Any) -> Any:
    """Return an LU solver for an M-matrix. With no pivoting, it keeps positive data positive."""
    solver = PETSc.KSP().create(WORLD)
    solver.setOperators(matrix)
    solver.setType("preonly")
    factors = solver.getPC()
    factors.setType("lu")
    if WORLD.size > 1:
        factors.setFactorSolverType("mumps")
        factors.setFactorSetUpSolverType()
        factors.getFactorMatrix().setMumpsCntl(1, 0.0)
        factors.getFactorMatrix().setMumpsIcntl(14, 80)
    else:
        factors.setFactorOrdering("nd")
    return solver
