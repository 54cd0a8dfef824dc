"""Solves with 1 − A, where du/dt = A·u is a symmetric network.

Times the masses, that is a symmetric M-matrix. Its Cholesky factors have no positive entry off the
diagonal, so a solve only adds: positive data stays positive, even in tails of 1e-300.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._errors import RunError
from spatial._movement.networks.network import Network
from spatial._movement.networks.resolvent import direct_solver
from spatial._parallel.ranks import wait

# isort: split
from petsc4py import PETSc

Array = NDArray[np.float64]

# Up to so many nodes rank 0 solves alone, as MUMPS takes several times as long for each solve.
_MOST_ON_ONE_RANK = 1_000_000


class KernelSolver:
    """Factors once. Collective."""

    def __init__(self, network: Network) -> None:
        self.network, ranks = network, network.ranks
        self._counts = None
        part: Network | None = network
        if ranks.size > 1 and network.total <= _MOST_ON_ONE_RANK:
            self._counts, part = ranks.comm.allgather(network.size), network.gathered()
        self._solver = None
        if part is not None:
            self._solver = _factored(part)
            self._arrays = np.zeros((2, part.size))
            self._vectors = [part.vector(array) for array in self._arrays]

    def solve(self, given: Array) -> Array:
        people, comm = self.network.mass * given, self.network.ranks.comm
        if self._counts is None:
            self._arrays[0] = people
            self._substitute()
            return self._arrays[1].copy()
        comm.Gatherv(people, self._solver and (self._arrays[0], self._counts))
        if self._solver:
            self._substitute()
        result = np.empty_like(people)
        wait(comm.Iscatterv(self._solver and (self._arrays[1], self._counts), result))
        return result

    def _substitute(self) -> None:
        assert self._solver is not None
        self._solver.solve(*self._vectors)
        if self._solver.getConvergedReason() < 0 and np.isfinite(self._arrays[0]).all():
            raise RunError("the linear solver failed on a contact's kernel; it may lack memory.")


def _factored(network: Network) -> Any:
    matrix = network.matrix(1.0, -1.0)
    matrix.diagonalScale(L=network.vector(network.mass.copy()))
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    if network.ranks.size > 1:
        return direct_solver(matrix)
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOperators(matrix)
    solver.setType("preonly")
    factors = solver.getPC()
    factors.setType("cholesky")
    factors.setFactorPivot(zeropivot=1e-300)
    factors.setFactorOrdering("metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd")
    return solver
