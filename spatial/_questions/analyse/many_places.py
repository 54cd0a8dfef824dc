"""Eigenvalues where travel links so many places that factoring their dense block takes too long.

GMRES solves with the whole matrix, and is preconditioned by the factors of all but that block.
Such solves are not exactly positive, so ARPACK takes the place of the iteration in perron.py.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from epifield._errors import RunError
from spatial._movement.networks.resolvent import use_mumps
from spatial._questions.analyse.unknowns import Unknowns

# isort: split
from petsc4py import PETSc

Array = NDArray[np.float64]

_LEAST_PLACES, _LEAST_LINKS_A_PLACE = 800, 10
_SOLVE_TOLERANCE, _MOST_ITERATIONS = 1e-11, 300
_TOLERANCE, _VECTORS, _MOST_RESTARTS = 1e-7, 40, 200


def has_many_places(unknowns: Unknowns, matrix: sparse.csr_array) -> bool:
    """Collective."""
    places = unknowns.most_places
    links = unknowns.ranks.sum(
        _between_places(unknowns, matrix).sum() if places >= _LEAST_PLACES else 0
    )
    return bool(links > _LEAST_LINKS_A_PLACE * places)


class IterativeSolver:
    """Solves with one matrix. Use it in a `with` block. Collective."""

    def __init__(self, unknowns: Unknowns, matrix: sparse.csr_array) -> None:
        near = matrix.copy()
        near.data[_between_places(unknowns, matrix)] = 0
        near.eliminate_zeros()
        self._matrices = [_in_petsc(part, unknowns.ranks.comm) for part in (matrix, near)]
        self._solver = solver = PETSc.KSP().create(unknowns.ranks.comm)
        solver.setOperators(*self._matrices)
        solver.setType("gmres")
        solver.setGMRESRestart(_MOST_ITERATIONS)
        solver.setTolerances(rtol=_SOLVE_TOLERANCE, max_it=_MOST_ITERATIONS)
        solver.getPC().setType("lu")
        use_mumps(solver.getPC())
        self._given, self._found = self._matrices[0].createVecs()

    def solve(self, given: Array) -> Array:
        self._given.array[:] = given
        self._solver.solve(self._given, self._found)
        if self._solver.getConvergedReason() < 0:
            raise RunError(
                "the analysis did not converge: among so many places, travel is too fast against "
                "the end of an infection, or that never ends."
            )
        return self._found.array_r.copy()

    def __enter__(self) -> "IterativeSolver":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            for part in (self._solver, *self._matrices, self._given, self._found):
                part.destroy()


def largest(unknowns: Unknowns, apply: Callable[[Array], Array]) -> tuple[float, Array]:
    """Return the spectral radius of a positive map, and its vector. Collective.

    Every rank runs ARPACK alike, on the unknowns of all ranks that are no relay's.
    """
    comm, counts = unknowns.ranks.comm, unknowns.ranks.comm.allgather(unknowns.own)
    first, total = sum(counts[: comm.rank]), sum(counts)

    def own_part(whole: Array) -> Array:
        return np.pad(whole[first : first + unknowns.own], (0, unknowns.size - unknowns.own))

    def multiply(whole: Array) -> Array:
        result = np.empty(total)
        comm.Allgatherv(apply(own_part(whole.ravel()))[: unknowns.own], (result, counts))
        return result

    operator = LinearOperator((total, total), multiply, dtype=np.float64)
    limits = {"ncv": min(_VECTORS, total), "maxiter": _MOST_RESTARTS, "tol": _TOLERANCE}
    try:
        values, vectors = eigs(operator, 1, which="LR", v0=np.ones(total), **limits)
    except ArpackNoConvergence:
        raise RunError("the eigenvalue did not settle: too many places are nearly alike.") from None
    return float(values[0].real), own_part(np.abs(vectors[:, 0]))


def _between_places(unknowns: Unknowns, matrix: sparse.csr_array) -> NDArray[np.bool_]:
    """Mark the entries that link the sums of two places."""
    is_collected = np.zeros(unknowns.total, dtype=bool)
    is_passed = np.zeros(unknowns.total, dtype=bool)
    for relay in unknowns.relays:
        is_collected[relay.collected] = is_passed[relay.passed] = True
    own_rows = is_passed[unknowns.first : unknowns.first + unknowns.size]
    return np.repeat(own_rows, np.diff(matrix.indptr)) & is_collected[matrix.indices]


def _in_petsc(matrix: sparse.csr_array, comm: Any) -> Any:
    matrix.sort_indices()
    csr = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
    return PETSc.Mat().createAIJ([matrix.shape] * 2, csr=csr, comm=comm)
