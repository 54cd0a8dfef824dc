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
from spatial._movement.interface import NET_INFLOW, Array, Block, Interval, Movement
from spatial._movement.networks.compact import load_kernel
from spatial._movement.networks.network import Network
from spatial._movement.networks.propagator import AllLinks, Operator
from spatial._parallel.ranks import Ranks
from spatial._scenario.mobility import Mobility
from spatial._scenario.permeability import OPEN, by_class


class Diffusion(Movement):
    """Advances ∂u/∂t = div(D grad u) for the rows of one compartment.

    It has no slope by its parameters: the method of a step changes with D, and the step with it.

    Args:
        diffusivities: Those of the compartment's `Mobility`, in its order.
        lines: Where the compartment lives, if not on the whole area.
    """

    needs_state = False
    # Whether an `Unsplit` step may give it `rates`. That step takes no `slope`, and needs
    # `transpose_rates` to be exact.
    takes_rates = True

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

    def advance(self, state: Array, interval: Interval, rates: Array | None = None) -> list[bool]:
        """Return, for each row, whether the propagator fell back on its positive method.

        Args:
            rates: A further du/dt for each of the state's rows, of either sign. With it, fixed
                values move on through the step, and the result may be negative.
        """
        operator, factor = self.operator(interval.middle)
        inflow, first = self._boundaries.source(interval.middle), state[self.rows[0]]
        sources = [inflow for _ in self.rows]
        if rates is not None:
            sources = [rates[row] + (0 if inflow is None else inflow) for row in self.rows]
        if self.held:
            state[NET_INFLOW] -= first
            if rates is None:
                self._boundaries.set_fixed_values(first, interval.middle)
            else:
                state[NET_INFLOW] -= interval.length * rates[self.rows[0]]
                self._boundaries.ramp_fixed_values(first, sources[0], interval)
        elif inflow is not None:
            state[NET_INFLOW] += interval.length * inflow
        propagator = operator.propagator(interval.method_length * factor, sources[0] is not None)
        fell_back = [
            propagator.advance(
                state[row], interval.length * factor, None if source is None else source / factor
            )
            for row, source in zip(self.rows, sources, strict=True)
        ]
        if self.held:
            state[NET_INFLOW] += first
        return fell_back

    def transpose(
        self, gradient: Array, before: Array, interval: Interval, choice: Any, fed: bool = False
    ) -> None:
        """`fed` says that `advance` was given `rates`."""
        operator, factor = self.operator(interval.middle)
        has_source, held = fed or self._boundaries.has_inflow, self._boundaries.held
        propagator = operator.propagator(interval.method_length * factor, has_source)
        for row, fell_back in zip(self.rows, choice, strict=True):
            if held is not None:
                gradient[row, held] = 0
            propagator.transpose(gradient[row], interval.length * factor, fell_back)
            if held is not None:
                gradient[row, held] = 0

    def transpose_rates(self, gradient: Array, interval: Interval, choice: Any) -> Array:
        """From the gradient after an `advance`, return that by the `rates` of its own rows."""
        operator, factor = self.operator(interval.middle)
        propagator = operator.propagator(interval.method_length * factor, True)
        assert isinstance(propagator, AllLinks)
        sources = gradient[self.rows] / factor
        if self._boundaries.held is not None:
            sources[:, self._boundaries.held] = 0
        return np.array(
            [
                propagator.of_source(source, interval.length * factor, fell_back)
                for source, fell_back in zip(sources, choice, strict=True)
            ]
        )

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

    def hold(self, state: Array, time: float) -> None:
        self._boundaries.hold(state, self.rows[0], time)

    def operator(self, time: float) -> tuple[Operator, float]:
        """Return the operator at a time, and a factor that it is to be multiplied by. Collective.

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
    tag, edges = (lines.tag, lines.edges) if lines else (None, None)
    crossings = domain.once((Crossings, tag), lambda: Crossings(domain, edges))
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
