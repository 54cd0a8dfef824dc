"""Fixed values and inflows on the border, for one compartment."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epifield._model.calendar import tidy
from spatial._domain.coefficient import Coefficient
from spatial._domain.ledger import Dependence, Ledger
from spatial._domain.placed_model import PlacedModel
from spatial._movement.interface import NET_INFLOW, Array, Interval

# A value may jump at either end of a step, so it is read this share of the step inside.
_CLEAR_OF_BREAKS = 1e-7


class _Side(NamedTuple):
    """A value on some nodes; `ratio` is their km of border per km²."""

    nodes: NDArray[np.int64]
    ratio: Array
    value: Coefficient


class Boundaries:
    """Nothing here communicates.

    Attributes:
        fixed_tags: The parts of the border that have a fixed value.
        held: Their nodes; None if no rank has any.
    """

    def __init__(self, placed: PlacedModel, compartment: str) -> None:
        self._size = placed.domain.size
        conditions = [item for item in placed.model.conditions if item.compartment == compartment]
        self.formulas = [(item.where, item.formula) for item in conditions]
        self.fixed_tags = tuple(item.tag for item in conditions if item.fixed)
        self._at_nodes = placed.at_nodes
        self._fixed_conditions = [item for item in conditions if item.fixed]
        self._fixed: list[_Side] = []
        self._inflows: list[_Side] = []
        for condition in conditions:
            facets = placed.domain.lines(condition.tag, "boundaries")
            ratio = facets.ratio
            nodes = placed.domain.nodes_on(facets) if condition.fixed else np.flatnonzero(ratio)
            value = placed.at_nodes.checked(condition.formula, condition.where, True, only=nodes)
            sides = self._fixed if condition.fixed else self._inflows
            sides.append(_Side(nodes, ratio[nodes], value))
        self.coefficients = [side.value for side in self._fixed + self._inflows]
        self.has_inflow = bool(self._inflows)
        self.held: NDArray[np.bool_] | None = None
        if self._fixed:
            self.held = np.zeros(self._size, dtype=bool)
            self.held[np.concatenate([side.nodes for side in self._fixed])] = True

    def dependences(self, ledger: Ledger) -> list[tuple[NDArray[np.int64], Dependence]]:
        """Return the nodes of each fixed value, and how it depends on a ledger's parameters."""
        return [
            (side.nodes, Dependence(ledger, self._at_nodes, item.formula, item.where, side.nodes))
            for item, side in zip(self._fixed_conditions, self._fixed, strict=True)
        ]

    def set_fixed_values(self, u: Array, time: float) -> None:
        for side in self._fixed:
            u[side.nodes] = side.value.at(time)

    def hold(self, state: Array, row: int, time: float) -> None:
        """Set them in a row of the state, and count the change as having crossed the border."""
        if self.held is not None:
            state[NET_INFLOW, self.held] -= state[row, self.held]
            self.set_fixed_values(state[row], tidy(time))
            state[NET_INFLOW, self.held] += state[row, self.held]

    def ramp_fixed_values(self, u: Array, source: Any, interval: Interval) -> None:
        """Set them as at the start of a step, and give them the source that takes them on."""
        margin = _CLEAR_OF_BREAKS * interval.length
        ends = interval.start + margin, interval.start + interval.length - margin
        for side in self._fixed:
            times = (interval.middle,) * 2 if side.value.jumps_by_site else ends
            first, last = map(side.value.at, times)
            u[side.nodes], source[side.nodes] = first, (last - first) / interval.length

    def source(self, time: float) -> Array | None:
        """Return the inflow per km² at each node, if there is any."""
        if not self._inflows:
            return None
        source = np.zeros(self._size)
        for side in self._inflows:
            source[side.nodes] += side.ratio * side.value.at(time)
        if self.held is not None:
            source[self.held] = 0
        return source
