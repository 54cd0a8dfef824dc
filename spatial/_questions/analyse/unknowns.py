"""Several rows of the state as one distributed vector, and matrices that act on it."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from epifield._errors import InputError, RunError
from spatial._movement.networks.resolvent import direct_solver
from spatial._parallel.ranks import Ranks
from spatial._solver.problem import Problem

# isort: split
from petsc4py import PETSc

Array = NDArray[np.float64]
Entry = tuple[int, int, Any]
"""Two layers, and how much the second adds to the first at each node."""

MAX_UNKNOWNS = 20_000_000
_OUT_OF_MEMORY = 3
# A population with less than this share of a mode, in its `unit_sizes`, is not part of it.
_ABSENT = 1e-6


class Unknowns:
    """One layer of nodal values for each of some rows; a row may come more than once.

    Nodes at a fixed boundary value, and nodes off a compartment's lines, are left out.
    A matrix holds this rank's rows, with columns numbered across all ranks. Collective.
    """

    def __init__(self, problem: Problem, rows: Sequence[int]) -> None:
        self._problem, self.rows, self.ranks = problem, rows, problem.ranks
        system = problem.system
        self.active = np.ones((len(rows), problem.domain.size), dtype=bool)
        for layer, row in enumerate(rows):
            if problem.lines is not None and row not in system.field_rows:
                self.active[layer] = problem.lines.ratio > 0
            for movement in problem.movements:
                if row in movement.held:
                    self.active[layer] &= ~movement.held[row]
        self.size = int(self.active.sum())
        self.total: int = self.ranks.comm.allreduce(self.size)
        self.first: int = self.ranks.comm.scan(self.size) - self.size
        if self.total > MAX_UNKNOWNS:
            raise InputError(
                f"the analysis would have {self.total:,} unknowns, and the limit is "
                f"{MAX_UNKNOWNS:,}. Use fewer nodes or cohorts."
            )
        self._numbers = np.full(self.active.shape, -1)
        self._numbers.T[self.active.T] = self.first + np.arange(self.size)
        self.mass = self.pack(np.broadcast_to(problem.domain.mass, self.active.shape))

    def pack(self, layers: Array) -> Array:
        return layers.T[self.active.T]

    def unpack(self, vector: Array) -> Array:
        layers = np.zeros(self.active.shape)
        layers.T[self.active.T] = vector
        return layers

    def pattern(self, vector: Array) -> Array:
        """Return the density of one population in a mode, since their units cannot be added.

        It is the main one, unless the mode leaves that out: then the first that it holds.
        """
        problem, layers = self._problem, self.unpack(vector)
        populations = problem.system.by_population
        densities = [layers[np.isin(self.rows, owner.rows)].sum(axis=0) for owner in populations]
        totals = self.ranks.sum(np.abs(densities) @ problem.domain.mass)
        return densities[int(np.argmax(totals > _ABSENT * totals.sum()))]

    def diagonal(self, values: Array | float) -> sparse.csr_array:
        own = self.first + np.arange(self.size)
        return self._matrix([(own, own, values)])

    def nodal(self, entries: Iterable[Entry]) -> sparse.csr_array:
        numbers = self._numbers
        return self._matrix([(numbers[i], numbers[j], values) for i, j, values in entries])

    def transport(self, state: Array, time: float) -> sparse.csr_array:
        """Return the linear part of all movements at a state."""
        parts = []
        for movement in self._problem.movements:
            for block in movement.linear_part(state, time):
                links = block.links
                for target, source in self._layer_pairs(block.row, block.column):
                    rows, columns = self._numbers[target], self._numbers[source]
                    parts.append((rows[links.rows], links.at_columns(columns), block.entries))
                    parts.append((rows, columns, block.diagonal))
        return self._matrix(parts)

    def _layer_pairs(self, row: int, column: int) -> list[tuple[int, int]]:
        """A row that moves stays in its layer; what another row adds to it enters its first."""
        sources = [layer for layer, own in enumerate(self.rows) if own == column]
        if row == column:
            return [(layer, layer) for layer in sources]
        return [(self.rows.index(row), layer) for layer in sources] if row in self.rows else []

    def _matrix(self, parts: Sequence[tuple[Any, Any, Any]]) -> sparse.csr_array:
        triples = [np.broadcast_arrays(*part) for part in parts] or [(np.zeros(0),) * 3]
        rows, columns, values = map(np.concatenate, zip(*triples, strict=True))
        active = (rows >= 0) & (columns >= 0)
        places = rows[active].astype(np.int64) - self.first, columns[active].astype(np.int64)
        return sparse.csr_array((values[active], places), shape=(self.size, self.total))


class Pencil:
    """Solves (shift·B − A)·y = z directly, for one shift after another. Collective."""

    def __init__(self, ranks: Ranks, a: sparse.csr_array, b: sparse.csr_array) -> None:
        self._ranks = ranks
        # As one complex matrix, the two share a pattern, so its analysis serves every shift.
        both = sparse.csr_array(a + 1j * b)
        both.sort_indices()
        self._a, self._b = both.data.real, both.data.imag
        self._pattern = both.indptr.astype(PETSc.IntType), both.indices.astype(PETSc.IntType)
        self._matrix = PETSc.Mat().createAIJ(
            [both.shape] * 2,
            csr=(*self._pattern, self._b.copy()),
            comm=self._ranks.comm,
        )
        self._solver = direct_solver(self._matrix)
        self._solver.getPC().setFactorPivot(zeropivot=1e-300)
        self._given, self._found = self._matrix.createVecs()

    def shift(self, shift: float) -> None:
        self._matrix.setValuesCSR(*self._pattern, shift * self._b - self._a)
        self._matrix.assemble()

    def solve(self, given: Array) -> Array:
        """Return NaN if the matrix is singular."""
        self._given.array[:] = given
        self._solver.solve(self._given, self._found)
        if self._solver.getConvergedReason() >= 0:
            return self._found.array_r.copy()
        if self._ranks.comm.allreduce(self._solver.getPC().getFailedReason() == _OUT_OF_MEMORY):
            raise RunError("the linear solver ran out of memory. Use fewer nodes.")
        return np.full(len(given), np.nan)

    def __enter__(self) -> "Pencil":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # Destroying is collective, and a failure may have struck this rank alone.
        if kind is None:
            for part in (self._solver, self._matrix, self._given, self._found):
                part.destroy()
