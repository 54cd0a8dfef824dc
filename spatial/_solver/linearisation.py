"""The flows among the infected, linearised about a state with none."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spatial._model.system import RowFlow
from spatial._solver.problem import Problem

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Coupling:
    """What one flow adds to ∂(du_row/dt)/∂u_column, at each node."""

    flow: RowFlow
    row: int
    column: int
    values: Array


def couplings(problem: Problem, state: Array, time: float) -> Iterator[Coupling]:
    system = problem.system
    for flow in system.flows:
        ends = [(flow.source, -1), (flow.target, 1)]
        ends = [(row, sign) for row, sign in ends if row in system.infected_rows]
        for column in system.infected_rows if ends else []:
            slope = system.slope(flow.rate, column)
            if not slope.equals(0):
                values = problem.evaluate(slope, state, time)
                for row, sign in ends:
                    assert row is not None
                    yield Coupling(flow, row, column, sign * values)


def local_growth(problem: Problem, state: Array, time: float, nodes: NDArray[np.int64]) -> Array:
    """Return the rate at which a few infected would multiply at some nodes, with no diffusion.

    Cohorts are taken to age at the rate 1 / step, which is right to first order.
    """
    system = problem.system
    index = {row: k for k, row in enumerate(system.infected_rows)}
    healthy = state.copy()
    healthy[system.infected_rows] = 0
    jacobian = np.zeros((len(nodes), len(index), len(index)))
    for coupling in couplings(problem, healthy, time):
        jacobian[:, index[coupling.row], index[coupling.column]] += coupling.values[nodes]
    if system.cohorts and system.cohorts.compartment in system.infected:
        for row in system.rows[system.cohorts.compartment][:-1]:
            jacobian[:, index[row], index[row]] -= 1 / system.cohorts.step
            jacobian[:, index[row + 1], index[row]] += 1 / system.cohorts.step
    return np.linalg.eigvals(np.nan_to_num(jacobian, posinf=0, neginf=0)).real.max(axis=1)
