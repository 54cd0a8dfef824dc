"""Diffusion as a network: mᵢ·duᵢ/dt = Σⱼ wᵢⱼ·(uⱼ − uᵢ), with symmetric weights wᵢⱼ ≥ 0."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from spatial._parallel.ranks import MPI, Ranks

# isort: split
from petsc4py import PETSc

Array = NDArray[np.float64]

_GOLDEN_RATIO = 1.618033988749895
_ROUNDING_OF_WEIGHTS = 1e-10


@dataclass(frozen=True)
class Network:
    """The links of the nodes that this rank owns. Building anything from it is collective.

    Attributes:
        mass: mᵢ of each node.
        rows: The local node i of each link, in order.
        columns: Its node j, numbered across all ranks.
        weights: Its wᵢⱼ.
        ranks: Those that share the network.
        held: The nodes that keep their values, and so have no links of their own.
    """

    mass: Array
    rows: NDArray[Any]
    columns: NDArray[Any]
    weights: Array
    ranks: Ranks
    held: NDArray[np.bool_] | None = None

    @property
    def size(self) -> int:
        return len(self.mass)

    @cached_property
    def first(self) -> int:
        """The number, across all ranks, of this rank's first node."""
        return self.ranks.comm.scan(self.size) - self.size

    @cached_property
    def rates(self) -> Array:
        """The rate Σⱼ wᵢⱼ / mᵢ at which each node empties."""
        return self.row_sums(self.weights) / self.mass

    @cached_property
    def fastest(self) -> float:
        return self.ranks.comm.allreduce(float(self.rates.max(initial=0)), MPI.MAX)

    def row_sums(self, per_link: Array) -> Array:
        return np.bincount(self.rows, per_link, self.size).astype(np.float64, copy=False)

    def net_inflow(self, u: Array) -> Array:
        """Return Σⱼ wᵢⱼ·(uⱼ − uᵢ)."""
        return self.row_sums(self.weights * (self.at_columns(u) - u[self.rows]))

    def require_symmetry(self, method: object) -> None:
        """Refuse a method that takes itself for its own transpose, unless wᵢⱼ = wⱼᵢ."""
        if not self._is_symmetric:
            raise ValueError(f"{type(method).__name__} needs a network with symmetric weights.")

    @cached_property
    def _is_symmetric(self) -> bool:
        """Give i → j and j → i irregular factors of opposite sign: equal weights then cancel."""
        starts, ends, weights = self.first + self.rows.astype(np.int64), self.columns, self.weights
        if self.held is not None:
            weights = np.where(self.at_columns(self.held), 0, weights)
        factors = np.sign(ends - starts) * (1 + np.modf((starts + ends) * _GOLDEN_RATIO)[0])
        imbalance, total = self.ranks.sum([weights @ factors, weights.sum()])
        return not abs(imbalance) > _ROUNDING_OF_WEIGHTS * total

    def at_columns(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return a nodal value at the far end j of each link, which another rank may own."""
        return self.with_halo(values)[self.far_ends]

    def with_halo(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return this rank's nodal values, and then those that it links to on other ranks."""
        if self.ranks.size == 1:
            return values
        _, scatter, own, halo = self._halo
        own.placeArray(np.ascontiguousarray(values, dtype=np.float64))
        scatter.scatter(own, halo)
        own.resetArray()
        return np.concatenate([values, halo.array_r])

    @property
    def far_ends(self) -> NDArray[Any]:
        """Where the node j of each link stands in an array `with_halo`."""
        return self.columns if self.ranks.size == 1 else self._halo[0]

    def only(self, links: NDArray[np.bool_]) -> Network:
        rows, columns, weights = self.rows[links], self.columns[links], self.weights[links]
        return replace(self, rows=rows, columns=columns, weights=weights)

    def holding(self, nodes: NDArray[np.bool_]) -> Network:
        return replace(self.only(~nodes[self.rows]), held=nodes)

    def with_links(self, starts: NDArray[Any], ends: NDArray[Any], weights: Array) -> Network:
        """Add those of some links, numbered across all ranks, that start on this rank."""
        own = (starts >= self.first) & (starts < self.first + self.size)
        rows = np.append(self.rows, starts[own] - self.first)
        columns = np.append(self.columns, ends[own])
        entries = np.append(self.weights, weights[own]), (rows, columns)
        links = sparse.csr_array(entries, shape=(self.size, self.total)).tocoo()
        rows, columns = links.row.astype(self.rows.dtype), links.col.astype(PETSc.IntType)
        return Network(self.mass, rows, columns, links.data, self.ranks)

    def reweighted(self, weights: Array) -> Network:
        return replace(self, weights=weights)

    def restricted(self, nodes: NDArray[np.bool_]) -> Network:
        """Renumber to the given nodes, which must include both ends of every link."""
        local = np.cumsum(nodes) - 1
        count = int(nodes.sum())
        columns = self.at_columns(local + self.ranks.comm.scan(count) - count).astype(PETSc.IntType)
        return Network(self.mass[nodes], local[self.rows], columns, self.weights, self.ranks)

    def gathered(self, root: int = 0) -> Network | None:
        """Return the whole network on one rank, and None elsewhere."""
        parts = self.ranks.comm.gather(
            (self.mass, self.rows + self.first, self.columns, self.weights), root
        )
        if parts is None:
            return None
        mass, rows, columns, weights = map(np.concatenate, zip(*parts, strict=True))
        return Network(mass, rows, columns, weights, Ranks(MPI.COMM_SELF))

    def entries(self, identity: float, scale: float) -> tuple[Array, Array]:
        """Return identity·1 + scale·A, where du/dt = A·u: its diagonal, and each link's entry."""
        return identity - scale * self.rates, self.weights * (scale / self.mass)[self.rows]

    def matrix(self, identity: float, scale: float) -> Any:
        """Return identity·1 + scale·A in PETSc."""
        diagonal, entries = self.entries(identity, scale)
        starts = np.zeros(self.size + 1, dtype=PETSc.IntType)
        np.cumsum(np.bincount(self.rows, minlength=self.size), out=starts[1:])
        links = sparse.csr_array((entries, self.columns, starts), shape=(self.size, self.total))
        own = np.arange(self.size + 1, dtype=PETSc.IntType)
        rows = links + sparse.csr_array((diagonal, own[:-1] + self.first, own), shape=links.shape)
        rows.sort_indices()
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        return PETSc.Mat().createAIJ([(self.size, self.total)] * 2, csr=csr, comm=self.ranks.comm)

    def vector(self, values: Array) -> Any:
        """Return a PETSc vector that shares the array's memory."""
        return PETSc.Vec().createWithArray(
            values, size=(self.size, self.total), comm=self.ranks.comm
        )

    @cached_property
    def total(self) -> int:
        """The number of nodes on all ranks."""
        return self.ranks.comm.allreduce(self.size)

    @cached_property
    def _halo(self) -> tuple[NDArray[Any], Any, Any, Any]:
        position = self.columns - self.first
        remote = (position < 0) | (position >= self.size)
        wanted, place = np.unique(self.columns[remote], return_inverse=True)
        position[remote] = self.size + place
        halo = PETSc.Vec().createSeq(len(wanted), comm=PETSc.COMM_SELF)
        indices = PETSc.IS().createGeneral(wanted.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        own = self.vector(np.zeros(self.size))
        return position, PETSc.Scatter().create(own, indices, halo, None), own, halo
