"""The flows, linearised: about any state, and among the infected about a state with none."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._formula import Formula
from spatial._scenario.derivatives import TINY
from spatial._scenario.system import RowFlow, System
from spatial._solver.problem import Problem

Array = NDArray[np.float64]
_ENTRIES_AT_ONCE = 4_000_000
ENDLESS = 1e9
"""A reproduction number above this stands for infected who never leave."""
_LEAK = 1e-12


@dataclass(frozen=True)
class Coupling:
    """What one flow adds to ∂(du_row/dt)/∂u_column, at each node.

    Without a flow, it is the slope of a gathered field's source.
    """

    flow: RowFlow | None
    row: int
    column: int
    values: Array

    @property
    def infects(self) -> bool:
        flow = self.flow
        return flow is not None and flow.infection == (1 if self.row == flow.target else -1)


def relay_rows(system: System) -> range:
    """Return numbers, beyond the rows, for the source and the result of each gathered field."""
    return range(system.size, system.size + 2 * len(system.fields))


def couplings(
    problem: Problem, state: Array, time: float, rows: Sequence[int], relayed: bool = False
) -> Iterator[Coupling]:
    """Yield the Jacobian among some rows. Collective if there are contacts at a distance.

    If `relayed` it is exact, and has the `relay_rows` too. Otherwise it is that of each node by
    itself, as if all its contacts had its own prevalence.
    """
    system, values = problem.system, problem.values_at(state, time)
    results = dict(zip(relay_rows(system)[1::2], system.fields, strict=True)) if relayed else {}

    def slopes(formula: Formula) -> Iterator[tuple[int, Array]]:
        by_row = system.direct_slope if relayed else system.slope
        found = [(column, by_row(formula, column)) for column in rows]
        found += [(column, formula.derivative(field)) for column, field in results.items()]
        return ((column, values.of(slope)) for column, slope in found if not slope.equals(0))

    for flow in system.flows:
        ends = [(flow.source, -1), (flow.target, 1)]
        among = [(row, sign) for row, sign in ends if row is not None and row in rows]
        for column, slope in slopes(flow.rate) if among else ():
            for row, sign in among:
                yield Coupling(flow, row, column, sign * slope)
    for result, field in results.items():
        empty = ~state[system.main.rows].any(axis=0)
        for column, slope in slopes(system.gathered.known[field].source):
            # Where nobody lives, a division by N gives a slope that means nothing.
            meaningless = empty & (np.abs(slope) > TINY**-0.5)
            yield Coupling(None, result - 1, column, np.where(meaningless, 0, slope))


class Invasion:
    """A few infected follow du/dt = J·u at each node, of which F·u are new infections.

    A cohort becomes a chain of `stages` layers, left at constant rates that keep its mean stay.
    The error of that falls as 1 / stages. Each population is counted in its `Problem.unit_sizes`,
    which changes no eigenvalue. For `relayed`, see `couplings`.

    Attributes:
        rows: The row of the state that each layer belongs to.
        jacobian, infections: The entries of J and F, by pair of layers.
    """

    def __init__(
        self, problem: Problem, state: Array, time: float, stages: int = 1, relayed: bool = False
    ) -> None:
        system, cohorts = problem.system, problem.system.cohorts
        aged = system.rows[cohorts.compartment][:-1] if cohorts else range(0)
        self.rows = [
            row for row in system.infected_rows for _ in range(stages if row in aged else 1)
        ]
        self.rows += relay_rows(system) if relayed else []
        units = dict.fromkeys(relay_rows(system), 1.0)
        units |= {row: problem.unit_sizes[system.owner(row).name] for row in system.infected_rows}
        self.jacobian: dict[tuple[int, int], Any] = {}
        self.infections: dict[tuple[int, int], Any] = {}
        healthy = state.copy()
        healthy[system.infected_rows] = 0
        for item in couplings(problem, healthy, time, system.infected_rows, relayed):
            first = self.rows.index(item.column)
            values = item.values * (units[item.column] / units[item.row])
            for column in range(first, first + self.rows.count(item.column)):
                leaves = item.flow and item.row == item.column == item.flow.source
                key = column if leaves else self.rows.index(item.row), column
                self.jacobian[key] = self.jacobian.get(key, 0) + values
                if item.infects:
                    self.infections[key] = self.infections.get(key, 0) + values
        # A term that undoes more infections than there are is a removal.
        self.infections = {key: np.maximum(item, 0) for key, item in self.infections.items()}
        for layer, row in enumerate(self.rows):
            if cohorts and row in aged:
                # People enter the first cohort all through an interval, so stay half as long.
                rate = np.full(state.shape[1], stages / cohorts.step * (1 + (row == aged[0])))
                self.jacobian[layer, layer] = self.jacobian.get((layer, layer), 0) - rate
                self.jacobian[layer + 1, layer] = self.jacobian.get((layer + 1, layer), 0) + rate

    def matrices(self, nodes: NDArray[np.int64]) -> Iterator[tuple[Array, Array, Any]]:
        """Yield J and F for batches of nodes: the distinct ones, and which each node has."""
        size = len(self.rows)
        for batch in np.array_split(nodes, len(nodes) * size**2 // _ENTRIES_AT_ONCE + 1):
            given = [*self.jacobian.values(), *self.infections.values()]
            table = np.column_stack([np.zeros(len(batch)), *(item[batch] for item in given)])
            _, distinct, which = np.unique(table, return_index=True, return_inverse=True, axis=0)
            both = np.zeros((2, len(distinct), size, size))
            for dense, entries in zip(both, (self.jacobian, self.infections), strict=True):
                for (row, column), values in entries.items():
                    dense[:, row, column] = values[batch[distinct]]
            jacobian, infections = np.nan_to_num(both, posinf=0, neginf=0)
            yield jacobian, infections, which.ravel()

    def reproduction_numbers(self, nodes: int, leak: float) -> Array:
        """Return each node's own R. A tiny rate `leak` keeps every stay finite."""
        numbers = []
        for jacobian, infections, which in self.matrices(np.arange(nodes)):
            stay = np.linalg.inv(infections - jacobian + leak * np.eye(jacobian.shape[1]))
            entries = np.flatnonzero(infections.any(axis=(0, 2)))
            generation = (infections @ stay)[:, entries][:, :, entries]
            radius = np.abs(np.linalg.eigvals(generation)).max(axis=1, initial=0)
            endless = (radius > ENDLESS) | (stay.min(axis=(1, 2)) < -1e-9 * stay.max(axis=(1, 2)))
            numbers.append(np.where(endless, np.inf, radius)[which])
        return np.concatenate(numbers)


def local_growth(problem: Problem, state: Array, time: float, nodes: NDArray[np.int64]) -> Array:
    """Return the rate at which a few infected would multiply at some nodes, with no diffusion."""
    batches = Invasion(problem, state, time).matrices(nodes)
    return np.concatenate(
        [np.linalg.eigvals(jacobian).real.max(axis=1)[which] for jacobian, _, which in batches]
    )


def local_reproduction_numbers(problem: Problem, state: Array, time: float) -> Array:
    """Return how many one case would cause at each node, if rates and the healthy stayed put."""
    return Invasion(problem, state, time).reproduction_numbers(
        state.shape[1], _LEAK / problem.model.end
    )
