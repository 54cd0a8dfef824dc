"""Solves with 1 − A, where du/dt = A·u is a symmetric network.

Times the masses, that is a symmetric M-matrix. Its Cholesky factors have no positive entry off the
diagonal, so a solve only adds: positive data stays positive, even in tails of 1e-300.
"""

from collections.abc import Sequence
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

# Up to so many nodes one rank solves alone, as MUMPS takes several times as long for each solve.
# Others solve for other sources meanwhile, if all their copies together have no more nodes.
_MOST_ON_ONE_RANK = 1_000_000


class KernelSolver:
    """Factors once on each rank that solves. Collective."""

    def __init__(self, network: Network) -> None:
        self.network, ranks = network, network.ranks
        self._counts: list[int] | None = None
        self._factors: _Factors | None = None
        self._solving_ranks = 0
        if ranks.size == 1 or network.total > _MOST_ON_ONE_RANK:
            self._factors = _Factors(network)
        else:
            self._counts = ranks.comm.allgather(network.size)
            self._enlist(1)

    def solve(self, given: Array) -> Array:
        return self.solve_each([given])[0]

    def solve_each(self, given: Sequence[Array]) -> list[Array]:
        people, ranks = [self.network.mass * item for item in given], self.network.ranks
        if self._counts is None:
            assert self._factors is not None
            return [self._factors.solve(item) for item in people]
        self._enlist(min(len(people), ranks.size, _MOST_ON_ONE_RANK // self.network.total))
        roots = [k % self._solving_ranks for k in range(len(people))]
        wholes = [np.empty(self.network.total) if root == ranks.rank else None for root in roots]
        for item, whole, root in zip(people, wholes, roots, strict=True):
            ranks.comm.Gatherv(item, self._in_parts(whole), root)
        if (factors := self._factors) is not None:
            wholes = [None if whole is None else factors.solve(whole) for whole in wholes]
        results = [np.empty_like(item) for item in people]
        requests = [
            ranks.comm.Iscatterv(self._in_parts(whole), result, root)
            for whole, result, root in zip(wholes, results, roots, strict=True)
        ]
        for request in requests:
            # A rank that has solved will not wait for long, and waking takes time.
            if ranks.rank in roots:
                request.Wait()
            else:
                wait(request)
        return results

    def _in_parts(self, whole: Array | None) -> Any:
        return None if whole is None else (whole, self._counts)

    def _enlist(self, count: int) -> None:
        """Let the first so many ranks have the factors."""
        wholes = [self.network.gathered(rank) for rank in range(self._solving_ranks, count)]
        self._solving_ranks = max(self._solving_ranks, count)
        for whole in wholes:
            if whole is not None:
                self._factors = _Factors(whole)


class _Factors:
    """Those of a network, on the ranks that have it."""

    def __init__(self, network: Network) -> None:
        self._solver, self._arrays = _factored(network), np.zeros((2, network.size))
        self._vectors = [network.vector(array) for array in self._arrays]

    def solve(self, people: Array) -> Array:
        self._arrays[0] = people
        self._solver.solve(*self._vectors)
        if self._solver.getConvergedReason() < 0 and np.isfinite(people).all():
            raise RunError("the linear solver failed on a contact's kernel; it may lack memory.")
        return self._arrays[1].copy()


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
