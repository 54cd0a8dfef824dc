"""The adjoint's way back through events, and the gradient by parameters in their amounts."""

import bisect
from collections.abc import Sequence

import numpy as np

from spatial._scenario.derivatives import formula_slope
from spatial._solver.problem import Array, Problem
from spatial._solver.transfer import Jump


class EventSlopes:
    """Collective.

    Attributes:
        by_parameter: The events' part of the gradient, (parameters, periods, nodes).
    """

    def __init__(self, problem: Problem, names: Sequence[str], periods: Sequence[float]) -> None:
        self._problem, self._periods = problem, periods
        self.by_parameter = np.zeros((len(names), len(periods), problem.domain.size))
        parameters = problem.model.parameters
        self._slopes = {
            transfer: [
                [
                    transfer.coefficient(formula_slope(formula, name, parameters))
                    for formula in (transfer.weight_formula, transfer.event.amount)
                ]
                for name in names
            ]
            for transfer in problem.events.transfers
        }

    def go_back(self, jumps: Sequence[Jump], gradient: Array) -> None:
        """Carry a gradient back, in place, over the jumps of one time."""
        for jump in reversed(jumps):
            for movement in self._problem.movements:
                for row, nodes in movement.held.items():
                    gradient[row, nodes] = 0
            transfer, time = jump.transfer, jump.time
            by_weight, by_number = transfer.transpose(gradient, jump)
            if (period := bisect.bisect(self._periods, time) - 1) < 0:
                continue
            for sums, (weight, amount) in zip(
                self.by_parameter, self._slopes[transfer], strict=True
            ):
                sums[period] += by_weight * transfer.on_nodes(weight.at(time))
                if transfer.event.by_number:
                    sums[period] += by_number * amount.at(time)
