"""The flows, linearised: about any state, and among the infected about a state with none."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spatial._scenario.system import RowFlow
from spatial._solver.problem import Problem

Array = NDArray[np.float64]
_ENTRIES_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Coupling:
    """What one flow adds to ∂(du_row/dt)/∂u_column, at each node."""

    flow: RowFlow
    row: int
    column: int
    values: Array

    @property
    def infects(self) -> bool:
        return self.flow.infection == (1 if self.row == self.flow.target else -1)


def couplings(
    problem: Problem, state: Array, time: float, rows: Sequence[int]
) -> Iterator[Coupling]:
    """Yield the Jacobian among some rows."""
    system = problem.system
    for flow in system.flows:
        ends = [(flow.source, -1), (flow.target, 1)]
        among = [(row, sign) for row, sign in ends if row is not None and row in rows]
        for column in rows if among else []:
            slope = system.slope(flow.rate, column)
            if not slope.equals(0):
                values = problem.evaluate(slope, state, time)
                for row, sign in among:
                    yield Coupling(flow, row, column, sign * values)


class Invasion:
    """A few infected follow du/dt = J·u at each node, of which F·u are new infections.

    A cohort becomes a chain of `stages` layers, left at constant rates that keep its mean stay.
    The error of that falls as 1 / stages. Each population is counted in its `Problem.unit_sizes`,
    which changes no eigenvalue.

    Attributes:
        rows: The row of the state that each layer belongs to.
        jacobian, infections: The entries of J and F, by pair of layers.
    """

    def __init__(self, problem: Problem, state: Array, time: float, stages: int = 1) -> None:
        system, cohorts = problem.system, problem.system.cohorts
        aged = system.rows[cohorts.compartment][:-1] if cohorts else range(0)
        self.rows = [
            row for row in system.infected_rows for _ in range(stages if row in aged else 1)
        ]
        self.jacobian: dict[tuple[int, int], Any] = {}
        self.infections: dict[tuple[int, int], Any] = {}
        healthy = state.copy()
        healthy[system.infected_rows] = 0
        for item in couplings(problem, healthy, time, system.infected_rows):
            first = self.rows.index(item.column)
            sizes = [problem.unit_sizes[system.owner(row).name] for row in (item.column, item.row)]
            values = item.values * (sizes[0] / sizes[1])
            for column in range(first, first + self.rows.count(item.column)):
                leaves = item.row == item.column == item.flow.source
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


def local_growth(problem: Problem, state: Array, time: float, nodes: NDArray[np.int64]) -> Array:
    """Return the rate at which a few infected would multiply at some nodes, with no diffusion."""
    batches = Invasion(problem, state, time).matrices(nodes)
    return np.concatenate(
        [np.linalg.eigvals(jacobian).real.max(axis=1)[which] for jacobian, _, which in batches]
    )
