"""Several rows of the state as one distributed vector, and matrices that act on it."""

from collections.abc import Iterable, Sequence
from itertools import batched
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from epifield._errors import InputError, RunError
from spatial._movement.networks.resolvent import direct_solver, use_mumps
from spatial._parallel.ranks import Ranks
from spatial._questions.analyse.relays import Part, Relay
from spatial._solver.problem import Problem

# isort: split
from petsc4py import PETSc

Array = NDArray[np.float64]
Entry = tuple[int, int, Any]
"""Two layers, and how much the second adds to the first at each node."""

MAX_UNKNOWNS = 20_000_000
_OUT_OF_MEMORY = 3
# From so many places on, their dense blocks are factored faster by MUMPS.
_MANY_PLACES = 300
# A population with less than this share of a mode, in its `unit_sizes`, is not part of it.
_ABSENT = 1e-6


class Unknowns:
    """One layer of nodal values for each of some rows; a row may come more than once.

    Nodes at a fixed boundary value, and nodes off a compartment's lines, are left out.
    A matrix holds this rank's rows, with columns numbered across all ranks. Collective.

    The unknowns of any `Relay` come after a rank's own, and have no mass. Those of the gathered
    fields are there only `with_fields`.

    Attributes:
        own, size: How many this rank has, without those and with them.
        most_places: The most places that any relay goes through.
    """

    def __init__(self, problem: Problem, rows: Sequence[int], with_fields: bool = True) -> None:
        self._problem, self.rows, self.ranks = problem, rows, problem.ranks
        system = problem.system
        self.active = np.ones((len(rows), problem.domain.size), dtype=bool)
        for layer, row in enumerate(rows):
            if problem.lines is not None and row not in system.field_rows:
                self.active[layer] = problem.lines.ratio > 0
            for movement in problem.movements:
                if row in movement.held:
                    self.active[layer] &= ~movement.held[row]
        self._travelling = [
            (layer, movement)
            for movement in problem.movements
            for layer, row in enumerate(rows)
            if movement.gathering is not None and row in movement.rows
        ]
        maps = [problem.inputs.gathering_of(field) for field in system.fields if with_fields]
        maps += [movement.gathering for _, movement in self._travelling if movement.gathering]
        places = [gathering.place_count for gathering in maps]
        self.own, self.most_places = int(self.active.sum()), max(places, default=0)
        at_nodes = self.own + 2 * len(maps) * problem.domain.size
        self.size = at_nodes + 2 * sum(places) * self.ranks.is_root
        self.total: int = self.ranks.comm.allreduce(self.size)
        self.first: int = self.ranks.comm.scan(self.size) - self.size
        if self.total > MAX_UNKNOWNS:
            raise InputError(
                f"the analysis would have {self.total:,} unknowns, and the limit is "
                f"{MAX_UNKNOWNS:,}. Use fewer nodes or cohorts."
            )
        numbers = np.full(self.active.shape, -1)
        numbers.T[self.active.T] = self.first + np.arange(self.own)
        relayed = np.arange(self.own, at_nodes).reshape(2 * len(maps), problem.domain.size)
        self._numbers = np.vstack([numbers, self.first + relayed])
        first_place = self.ranks.comm.bcast(at_nodes)
        self.relays = []
        for gathering, count, ends in zip(
            maps, places, batched(self.first + relayed, 2), strict=True
        ):
            sums = first_place + np.arange(2 * count).reshape(2, count)
            self.relays.append(Relay(gathering, ends[0], ends[1], sums[0], sums[1]))
            first_place += 2 * count
        self.mass = self.pack(np.broadcast_to(problem.domain.mass, self.active.shape))

    def pack(self, layers: Array) -> Array:
        return np.pad(layers.T[self.active.T], (0, self.size - self.own))

    def unpack(self, vector: Array) -> Array:
        layers = np.zeros(self.active.shape)
        layers.T[self.active.T] = vector[: self.own]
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
        """Return a diagonal matrix, which is 0 for the relays."""
        own = self.first + np.arange(self.own)
        return self._matrix([(own, own, np.broadcast_to(values, self.size)[: self.own])])

    def nodal(self, entries: Iterable[Entry]) -> sparse.csr_array:
        """The layers of the `relay_rows` follow those of the rows."""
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

    def relayed(self, nodal: sparse.csr_array, time: float) -> sparse.csr_array:
        """Return the relays' equations, and what arrives by them, given the flows' matrix.

        A field that nothing feeds, or that nothing depends on, is left at 0.
        """
        further = self.first + np.arange(self.own, self.size)
        parts: list[Part] = [(further, further, -1.0)]
        fields = len(self.relays) - len(self._travelling)
        rows, columns = nodal.nonzero() if fields else ((), ())
        for relay in self.relays[:fields]:
            linked = (
                np.isin(relay.source - self.first, rows).any(),
                np.isin(relay.result, columns).any(),
            )
            if self.ranks.max(linked).all():
                parts += relay.equations(time, self.ranks)
        for relay, (layer, movement) in zip(self.relays[fields:], self._travelling, strict=True):
            own = self._numbers[layer]
            parts += [(relay.source, own, movement.sent(time)), (own, relay.result, 1.0)]
            parts += relay.equations(time, self.ranks)
        return self._matrix(parts)

    def pencil(self, a: sparse.csr_array, b: sparse.csr_array) -> "Pencil":
        return Pencil(self.ranks, a, b, self.most_places)

    def _layer_pairs(self, row: int, column: int) -> list[tuple[int, int]]:
        """A row that moves stays in its layer; what another row adds to it enters its first."""
        sources = [layer for layer, own in enumerate(self.rows) if own == column]
        if row == column:
            return [(layer, layer) for layer in sources]
        return [(self.rows.index(row), layer) for layer in sources] if row in self.rows else []

    def _matrix(self, parts: Sequence[Part]) -> sparse.csr_array:
        triples = [np.broadcast_arrays(*part) for part in parts] or [(np.zeros(0),) * 3]
        rows, columns, values = map(np.concatenate, zip(*triples, strict=True))
        active = (rows >= 0) & (columns >= 0)
        places = rows[active].astype(np.int64) - self.first, columns[active].astype(np.int64)
        return sparse.csr_array((values[active], places), shape=(self.size, self.total))


class Pencil:
    """Solves (shift·B − A)·y = z directly, for one shift after another. Collective.

    Args:
        places: Through how many the matrices link nodes that lie far apart.
    """

    def __init__(
        self, ranks: Ranks, a: sparse.csr_array, b: sparse.csr_array, places: int = 0
    ) -> None:
        self._ranks = ranks
        # As one complex matrix, the two share a pattern, so its analysis serves every shift.
        both = sparse.csr_array(a + 1j * b)
        if 0 < places < _MANY_PLACES and ranks.size == 1:
            both = _with_symmetric_pattern(both)
        both.sort_indices()
        self._a, self._b = both.data.real, both.data.imag
        self._pattern = both.indptr.astype(PETSc.IntType), both.indices.astype(PETSc.IntType)
        self._matrix = PETSc.Mat().createAIJ(
            [both.shape] * 2,
            csr=(*self._pattern, self._b.copy()),
            comm=self._ranks.comm,
        )
        self._solver = direct_solver(self._matrix)
        if places and ranks.size == 1:
            _allow_for_places(self._solver.getPC(), places)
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


def _allow_for_places(factors: Any, places: int) -> None:
    """PETSc's own dissection goes by levels, of which a place that links many nodes leaves few."""
    if places >= _MANY_PLACES:
        factors.setFactorOrdering("external")
        use_mumps(factors)
    else:
        factors.setFactorOrdering("metisnd" if PETSc.Sys.hasExternalPackage("metis") else "qmd")


def _with_symmetric_pattern(matrix: sparse.csr_array) -> sparse.csr_array:
    """Add zeros, since PETSc hands METIS the pattern as it is."""
    entries = matrix.tocoo()
    both_ways = np.append(entries.row, entries.col), np.append(entries.col, entries.row)
    return sparse.csr_array((np.pad(entries.data, (0, entries.nnz)), both_ways), shape=matrix.shape)
