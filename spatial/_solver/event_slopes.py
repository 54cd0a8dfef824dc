"""The adjoint's way back through events, and the gradient by parameters in their amounts."""

from collections.abc import Sequence

from spatial._domain.ledger import Dependence, Ledger
from spatial._solver.people_slopes import PeopleSlopes
from spatial._solver.problem import Array, Problem
from spatial._solver.transfer import Jump


class EventSlopes:
    """Collective."""

    def __init__(self, problem: Problem, ledger: Ledger, people: PeopleSlopes | None) -> None:
        self._problem, self._people = problem, people
        self._dependences = {
            transfer: [
                Dependence(ledger, transfer.at_parts, formula, transfer.event.where)
                for formula in (transfer.weight_formula, transfer.event.amount)
            ]
            for transfer in problem.events.transfers
        }

    def go_back(self, jumps: Sequence[Jump], gradient: Array) -> None:
        """Carry a gradient back, in place, over the jumps of one time."""
        mass, node = self._problem.domain.mass, self._problem.domain.parts.node
        for jump in reversed(jumps):
            transfer, time = jump.transfer, jump.time
            self._problem.release(gradient, time)
            by_weight, by_number, by_newcomers = transfer.transpose(gradient, jump)
            by_mean = (mass * by_weight * transfer.profile)[node]
            weight, amount = self._dependences[transfer]
            weight.credit(time, by_mean * transfer.part_shares)
            if transfer.event.by_number:
                amount.credit(time, (mass * by_number)[node] * transfer.part_shares)
            if self._people is not None:
                self._people.add_event(jump, by_mean, mass * by_newcomers)
