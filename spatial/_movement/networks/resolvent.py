"""Solves with 1 − h·A. The solver is direct: an iterative one leaves errors of either sign ahead
of a front, where they would grow."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._errors import RunError
from spatial._movement.networks.network import Network

# isort: split
from petsc4py import PETSc

Array = NDArray[np.float64]

_MOST_STIFF = 1e13
_NEAR_UNDERFLOW = 1e-250
_DIGITS = 15
_DIGITS_TO_SPARE = 3
_MUMPS_PIVOT_THRESHOLD = 1
_MUMPS_EXTRA_MEMORY_PERCENT = 14


class Resolvent:
    """(1 − step·A)⁻¹, factored once. It keeps positive data positive, and conserves people."""

    def __init__(self, network: Network, step: float, fastest: float, thin: bool = False) -> None:
        if (stiffness := step * fastest) > _MOST_STIFF:
            raise RunError(
                f"diffusion is too strong for this mesh: a cell empties {stiffness:.1e} times in "
                f"a step, and the limit is {_MOST_STIFF:.0e}. Check units, or shorten time.step."
            )
        self._network, self._step = network, step
        self._solver = direct_solver(network.matrix(1.0, -step))
        if thin and network.ranks.size == 1:
            # For a few nodes across, as on roads, a band is as sparse and is found sooner.
            self._solver.getPC().setFactorOrdering("rcm")
        self._arrays = np.zeros((2, network.size))
        self._vectors = [network.vector(array) for array in self._arrays]
        # The diagonal's rounding error loses people. Each refinement shrinks the loss by as much.
        lost_digits = math.log10(stiffness)
        self._refinements = 0
        if lost_digits > _DIGITS_TO_SPARE:
            self._refinements = math.ceil(lost_digits / (_DIGITS - lost_digits))

    def solve(self, given: Array) -> Array:
        network, u = self._network, self._substitute(given)
        for _ in range(self._refinements):
            residual = given - u + self._step * network.net_inflow(u) / network.mass
            # Beside numbers that underflow, a correction is only noise.
            u += np.where(np.abs(u) > _NEAR_UNDERFLOW, self._substitute(residual), 0)
        return u

    def _substitute(self, given: Array) -> Array:
        self._arrays[0] = given
        self._solver.solve(*self._vectors)
        if self._solver.getConvergedReason() < 0:
            raise RunError("the linear solver failed in the diffusion step; it may lack memory.")
        return self._arrays[1].copy()


def direct_solver(matrix: Any) -> Any:
    """Return an LU solver for an M-matrix. With no pivoting, it keeps positive data positive."""
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOperators(matrix)
    solver.setType("preonly")
    factors = solver.getPC()
    factors.setType("lu")
    if matrix.comm.size > 1:
        use_mumps(factors)
    else:
        factors.setFactorOrdering("nd")
    return solver


def use_mumps(factors: Any) -> None:
    factors.setFactorSolverType("mumps")
    factors.setFactorSetUpSolverType()
    factors.getFactorMatrix().setMumpsCntl(_MUMPS_PIVOT_THRESHOLD, 0.0)
    factors.getFactorMatrix().setMumpsIcntl(_MUMPS_EXTRA_MEMORY_PERCENT, 80)
