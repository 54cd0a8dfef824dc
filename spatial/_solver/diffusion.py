"""The diffusion of one compartment, with its boundary conditions and its way across barriers."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spatial._domain.domain import Domain
from spatial._parallel.ranks import Ranks
from spatial._scenario.mobility import Mobility
from spatial._scenario.permeability import OPEN
from spatial._solver.assembly import area_network, cell_tensor, line_network
from spatial._solver.barriers import Crossings
from spatial._solver.coefficients import Coefficient
from spatial._solver.network import Network
from spatial._solver.propagator import Operator

# isort: split
from petsc4py import PETSc

Array = NDArray[np.float64]
_KEPT_OPERATORS = 4


@dataclass(frozen=True)
class Lines:
    """The edges on which some compartments live, with each node's km of them per km²."""

    tag: str
    edges: NDArray[Any]
    ratio: Array
    inverse: Array


@dataclass(frozen=True)
class Boundary:
    """A fixed value or an inflow on `nodes`; `ratio` is their share of boundary per unit area."""

    tag: str
    fixed: bool
    nodes: NDArray[np.int64]
    ratio: Array
    coefficient: Coefficient


class Diffusion:
    """Advances ∂u/∂t = div(D grad u) for some rows of the state.

    Args:
        diffusivities: Those of the mobility, in its order.
        permeabilities: One for each of the mesh's classes of barrier, at the crossings' nodes.
    """

    def __init__(
        self,
        domain: Domain,
        rows: range,
        mobility: Mobility,
        diffusivities: Sequence[Coefficient],
        boundaries: Sequence[Boundary],
        lines: Lines | None,
        crossings: Crossings | None = None,
        permeabilities: Sequence[Coefficient] = (),
    ) -> None:
        self.rows, self.mobility = rows, mobility
        self.coefficients = [*diffusivities, *permeabilities]
        self._diffusivities, self._permeabilities = diffusivities, permeabilities
        self._crossings = crossings
        self._on_banks: tuple[Any, Network, Array | None] | None = None
        self.boundaries, self.lines = boundaries, lines
        self._domain = domain
        self._fixed = [boundary for boundary in boundaries if boundary.fixed]
        self._inflows = [boundary for boundary in boundaries if not boundary.fixed]
        self.held: NDArray[np.bool_] | None = None
        if self._fixed:
            self.held = np.zeros(domain.size, dtype=bool)
            self.held[np.concatenate([boundary.nodes for boundary in self._fixed])] = True
        self._fallbacks: set[tuple[int, float, float]] = set()
        self._epochs: list[float] | None = None
        self._current: tuple[Operator, float]

    def operator(self, time: float) -> tuple[Operator, float]:
        """Return the operator at a time, and a factor that it is to be multiplied by.

        Collective. With the factor set apart, D(t) and other compartments need no new assembly.
        """
        epochs = [coefficient.epoch(time) for coefficient in self.coefficients]
        if epochs != self._epochs:
            values = [coefficient.at(time) for coefficient in self._diffusivities]
            factor, key = 1.0, None
            if not any(coefficient.nodal for coefficient in self._diffusivities):
                factor = max(abs(value) for value in values) or 1.0
                key = values = [float(f"{value / factor:.14g}") for value in values]
            crossing = [_relative(item.at(time), factor) for item in self._permeabilities]
            self._current = (
                self._assembled(values, key or _fingerprint(values, self._domain.ranks), crossing),
                factor,
            )
            self._epochs = epochs
        return self._current

    def advance(self, state: Array, time: float, step: float, plan: float, tally: Array) -> None:
        """Take a step with the method that suits steps of length `plan`.

        Those who cross the boundary are added to `tally`.
        """
        middle = time + step / 2
        operator, factor = self.operator(middle)
        source = self._source(middle)
        propagator = operator.propagator(plan * factor, source is not None)
        for row in self.rows:
            u = state[row]
            if self._fixed:
                tally -= u
                self._hold(u, middle)
            elif source is not None:
                tally += step * source
            if self.lines is not None:
                u *= self.lines.inverse
            if propagator.advance(u, step * factor, None if source is None else source / factor):
                self._fallbacks.add((row, time, step))
            if self.lines is not None:
                u *= self.lines.ratio
            if self._fixed:
                tally += u

    def hold(self, state: Array, time: float, tally: Array) -> None:
        """Put the fixed boundary values in place."""
        if self.held is not None:
            u = state[self.rows[0]]
            tally[self.held] -= u[self.held]
            self._hold(u, time)
            tally[self.held] += u[self.held]

    def back(self, gradient: Array, time: float, step: float, plan: float) -> None:
        """Apply the adjoint of `advance`, in the lumped inner product."""
        operator, factor = self.operator(time + step / 2)
        propagator = operator.propagator(plan * factor, bool(self._inflows))
        self.hold_back(gradient)
        for row in self.rows:
            propagator.back(gradient[row], step * factor, (row, time, step) in self._fallbacks)
            if self.lines is not None:
                gradient[row] *= self.lines.ratio > 0
        self.hold_back(gradient)

    def hold_back(self, gradient: Array) -> None:
        if self.held is not None:
            gradient[self.rows[0], self.held] = 0

    def _hold(self, u: Array, time: float) -> None:
        for boundary in self._fixed:
            u[boundary.nodes] = boundary.coefficient.at(time)

    def _source(self, time: float) -> Array | None:
        if not self._inflows:
            return None
        source = np.zeros(self._domain.size)
        for boundary in self._inflows:
            source[boundary.nodes] += boundary.ratio * boundary.coefficient.at(time)
        if self.held is not None:
            source[self.held] = 0
        return source

    def _assembled(self, values: list[Any], identity: Any, permeabilities: list[Any]) -> Operator:
        mobility, kept = self.mobility, self._domain.operators
        tags = [boundary.tag for boundary in self._fixed], self.lines and self.lines.tag
        crossing = _fingerprint(permeabilities, self._domain.ranks) if permeabilities else None
        key = repr((mobility.kind, mobility.road_classes, identity, tags, crossing))
        if key not in kept:
            if len(kept) == _KEPT_OPERATORS:
                kept.popitem(last=False)
                PETSc.garbage_cleanup(self._domain.ranks.comm)
            if self._crossings is None:
                network, added = self._network(values)
            else:
                # A permeability that varies in time needs no new assembly on the banks.
                if self._on_banks is None or self._on_banks[0] != identity:
                    self._on_banks = identity, *self._network(values)
                _, network, added = self._on_banks
                network = self._crossings.added_to(network, permeabilities)
            kept[key] = Operator(network, added, self.held)
        kept.move_to_end(key)
        return kept[key]

    def _network(self, values: list[Any]) -> tuple[Network, Array | None]:
        if self.lines is not None:
            return line_network(self._domain, self.lines.edges, values[0]), None
        return area_network(self._domain, cell_tensor(self.mobility, values, self._domain))


def _relative(permeability: Any, factor: float) -> Any:
    """Divide by the operator's factor. All that is open is alike, and so shares an operator."""
    with np.errstate(over="ignore"):
        return np.where(permeability >= OPEN, OPEN, np.minimum(permeability / factor, OPEN))


def _fingerprint(values: Sequence[Any], ranks: Ranks) -> list[str]:
    checksum = hashlib.blake2b(digest_size=12)
    for value in values:
        checksum.update(np.ascontiguousarray(value))
    return ranks.comm.allgather(checksum.hexdigest())
