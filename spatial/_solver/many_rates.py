"""Formulas of the state that are evaluated together, again and again."""

from collections.abc import Iterator, Sequence

import numpy as np

from epifield._formula import Formula
from spatial._scenario.derivatives import with_safe_division
from spatial._solver.problem import Array, Problem
from spatial._solver.shared_parts import SharedParts


class ManyRates:
    """What they have in common, such as the mixing sums of groups, is evaluated once."""

    def __init__(self, problem: Problem, formulas: Sequence[Formula]) -> None:
        self._problem = problem
        shared = SharedParts(formulas, problem.system.groups is not None)
        self._parts = {name: with_safe_division(part) for name, part in shared.parts.items()}
        self._formulas = [with_safe_division(formula) for formula in shared.formulas]
        # In order, so that all ranks gather the same field at the same moment.
        self._names = sorted(set().union(*(formula.names for formula in formulas)))

    def at(self, state: Array, time: float) -> Iterator[Array]:
        """Yield each at the nodes. With contacts at a distance, this is collective."""
        values = self._problem.values_at(state, time)
        known = {name: values[name] for name in self._names}
        for name, part in self._parts.items():
            known[name] = part.evaluate(known)
        for formula in self._formulas:
            yield np.broadcast_to(formula.evaluate(known), state.shape[1])
