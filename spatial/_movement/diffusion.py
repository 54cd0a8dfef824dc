"""What diffusion over the area and along lines share: a network, its barriers and its border."""

import hashlib
from abc import abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from epifield._errors import InputError
from spatial._domain.coefficient import Coefficient
from spatial._domain.domain import Lines
from spatial._domain.placed_model import PlacedModel
from spatial._movement.barriers import Crossings
from spatial._movement.boundaries import Boundaries
from spatial._movement.interface import Array, Block
from spatial._movement.linear import LinearMovement
from spatial._movement.networks.compact import load_kernel
from spatial._movement.networks.network import Network
from spatial._movement.networks.propagator import Operator
from spatial._parallel.ranks import Ranks
from spatial._scenario.mobility import Mobility
from spatial._scenario.permeability import OPEN, by_class


class Diffusion(LinearMovement):
    """Advances ∂u/∂t = div(D grad u) for the rows of one compartment.

    The method of a step changes with D. So where a gradient by D is wanted, a `Transport` takes
    its place.

    Args:
        diffusivities: Those of the compartment's `Mobility`, in its order.
        lines: Where the compartment lives, if not on the whole area.
    """

    needs_state = False

    def __init__(
        self,
        placed: PlacedModel,
        compartment: str,
        diffusivities: Sequence[Coefficient],
        lines: Lines | None = None,
    ) -> None:
        self._domain = placed.domain
        self._mobility = mobility = placed.model.mobilities[compartment]
        self.rows = placed.model.system.rows[compartment]
        self._diffusivities = diffusivities
        self._crossings, self._permeabilities = placed_barriers(placed, mobility, lines)
        self._boundaries = boundaries = Boundaries(placed, compartment)
        self.held = {} if boundaries.held is None else {self.rows[0]: boundaries.held}
        self.crosses_border = bool(boundaries.coefficients)
        self.coefficients = [*diffusivities, *self._permeabilities, *boundaries.coefficients]
        self.formulas = [
            *((mobility.where, formula) for formula in mobility.diffusivities),
            *((item.where, item.formula) for item in mobility.permeabilities),
            *boundaries.formulas,
        ]
        is_stepwise = all(item.stepwise for item in (*diffusivities, *self._permeabilities))
        self._is_gradual = is_stepwise and placed.model.scenario.time.step is not None
        tag = lines.tag if lines else None
        self._form = mobility.kind, mobility.road_classes, tag, boundaries.fixed_tags
        self._without_crossings: tuple[Hashable, Network, Array | None] | None = None
        self._epochs: list[float] | None = None
        self._current: tuple[Operator, float]

    @abstractmethod
    def _assemble(self, diffusivities: list[Any]) -> tuple[Network, Array | None]:
        """Return the network, and any diffusion that was added to keep it positive."""

    def prepare(self) -> None:
        load_kernel(self._domain.ranks)
        self.operator(0.0)

    def add_rate(self, change: Array, state: Array, time: float) -> None:
        operator, factor = self.operator(time)
        network, source = operator.network, self._boundaries.source(time)
        for row in self.rows:
            change[row] += factor * network.net_inflow(state[row]) / network.mass
            if source is not None:
                change[row] += source

    def linear_part(self, state: Array, time: float) -> Iterator[Block]:
        operator, factor = self.operator(time)
        diagonal, entries = operator.network.entries(0.0, factor)
        return (Block(row, row, diagonal, operator.network, entries) for row in self.rows)

    def operator(self, time: float, transposed: bool = False) -> tuple[Operator, float]:
        """It is its own transpose.

        With the factor set apart, D(t), other compartments and other runs need no new assembly.
        """
        epochs = [item.epoch(time) for item in (*self._diffusivities, *self._permeabilities)]
        if epochs != self._epochs:
            self._current, self._epochs = self._find_operator(time), epochs
        return self._current

    def _find_operator(self, time: float) -> tuple[Operator, float]:
        ranks = self._domain.ranks
        values = [coefficient.at(time) for coefficient in self._diffusivities]
        if any(coefficient.nodal for coefficient in self._diffusivities):
            factor, shape = 1.0, fingerprint(values, ranks)
        else:
            factor = max(abs(value) for value in values) or 1.0
            # Rounded, so that two tensors of one shape come to the same numbers.
            values = [float(f"{value / factor:.14g}") for value in values]
            shape = tuple(values)
        permeabilities = [_relative(item.at(time), factor) for item in self._permeabilities]

        def build() -> Operator:
            if self._crossings is None:
                return Operator(*self._assemble(values), self._boundaries.held)
            # A permeability that varies in time needs no new assembly on the banks.
            if self._without_crossings is None or self._without_crossings[0] != shape:
                self._without_crossings = shape, *self._assemble(values)
            _, network, added = self._without_crossings
            network = self._crossings.added_to(network, permeabilities)
            return Operator(network, added, self._boundaries.held)

        key = self._form, shape, fingerprint(permeabilities, ranks) if permeabilities else None
        return self._domain.operators.get(key, build), factor


def placed_barriers(
    placed: PlacedModel, mobility: Mobility, lines: Lines | None
) -> tuple[Crossings | None, list[Coefficient]]:
    """Return where a compartment can cross barriers, and each class's permeability there."""
    domain = placed.domain
    if not (classes := domain.stored.barrier_classes):
        if mobility.permeabilities:
            source = "the mesh file" if placed.model.scenario.mesh.file else "mesh.barriers"
            raise InputError(
                f"barriers: the mesh has none: {source} has no barrier inside the region."
            )
        return None, []
    crossings = domain.once((Crossings, lines and lines.tag), lambda: Crossings(domain, lines))
    chosen = by_class(mobility.permeabilities, classes).values()
    return crossings, [
        placed.at_nodes.checked(permeability.formula, permeability.where, True, only=nodes)
        for permeability, nodes in zip(chosen, crossings.nodes, strict=True)
    ]


def fingerprint(values: Sequence[Any], ranks: Ranks) -> tuple[Any, ...]:
    """Return a label, the same on all ranks, that changes when any rank's values do."""
    checksum = hashlib.blake2b(digest_size=12)
    for value in values:
        checksum.update(np.ascontiguousarray(value))
    return tuple(ranks.comm.allgather(checksum.digest()))


def _relative(permeability: Any, factor: float) -> Any:
    """Divide by the operator's factor. All that is open is alike, and so shares an operator."""
    with np.errstate(over="ignore"):
        return np.where(permeability >= OPEN, OPEN, np.minimum(permeability / factor, OPEN))
