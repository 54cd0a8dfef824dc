"""The transposes of one problem's steps, which enter the derivatives by parameters on the way."""

from collections.abc import Hashable, Sequence

import numpy as np

from spatial._domain.ledger import Dependence, Ledger
from spatial._movement.interface import Interval
from spatial._solver.controller import Step
from spatial._solver.event_slopes import EventSlopes
from spatial._solver.gathering_reactions import reactions_of
from spatial._solver.problem import Array, Problem
from spatial._solver.slopes import slopes_of
from spatial._solver.splitting import StepRecord
from spatial._solver.start_slopes import StartSlopes
from spatial._solver.transfer import Jump


class WayBack:
    """The problem must be `differentiable` by the ledger's parameters. Collective."""

    def __init__(self, problem: Problem, ledger: Ledger) -> None:
        self._problem, self._start = problem, StartSlopes(problem, ledger)
        self._ledger = ledger = self._start.ledger
        self._events = EventSlopes(problem, ledger, self._start.people)
        others = [movement for movement in problem.movements if not movement.follow(ledger)]
        self._of_movements = {name: slopes_of(others, name, problem.model) for name in ledger.names}
        maps = problem.inputs.gatherings.values()
        with_slopes = [item for item in maps if not item.follows_ledger]
        of_maps = {name: slopes_of(with_slopes, name, problem.model) for name in ledger.names}
        of_maps = {name: slopes for name, slopes in of_maps.items() if slopes}
        # These are shown each pass as the slopes of one more parameter would be.
        watchers = {item: watcher for item in maps if (watcher := item.follow(ledger))}
        if self._start.people is not None:
            watchers |= self._start.people.of_gatherings
        self._sums = _TermSums(problem, ledger, list(of_maps))
        slopes = [*of_maps.values(), watchers]
        self._reactions = reactions_of(problem.inputs, problem.domain, self._sums.terms, slopes)
        if problem.placed.smooth:
            self._reactions.blend_methods()

    def step(self, step: Step, record: StepRecord, gradient: Array) -> None:
        """Carry a gradient back, in place, over a step and what happened at its end."""
        problem, reactions, by_term = self._problem, self._reactions, self._sums.at
        whole = Interval(step.time, step.length, step.length)
        self._events.go_back(record.jumps, gradient)
        if record.sown:
            problem.release(gradient, step.time + step.length)
            self._start.seeds.go_back(record.sown, gradient)
        if step.ages:
            assert problem.system.cohorts
            rows = problem.system.rows[problem.system.cohorts.compartment]
            gradient[rows.start : rows.stop - 1] = gradient[rows.start + 1 : rows.stop].copy()
        problem.release(gradient, step.time + step.length)
        if problem.unsplit and record.unsplit:
            problem.unsplit.transpose(reactions, record, gradient, by_term(record.unsplit.middle))
            return
        reactions.transpose_second_half(record.states, whole, gradient, by_term)
        for movement, before, interval, choice in reversed(record.moves):
            for name, slopes in self._of_movements.items():
                if movement in slopes:
                    by_node = slopes[movement](gradient, before, interval) * problem.domain.mass
                    self._ledger.add(name, problem.nodes, interval.middle, by_node)
            if self._start.people is not None:
                self._start.people.add_movement(movement, gradient, before, interval)
            movement.transpose(gradient, before, interval, choice)
        reactions.transpose_first_half(record.states, whole, gradient, by_term)

    def finish(self, first_jumps: Sequence[Jump], gradient: Array) -> None:
        """Go back over all that `initial_state` did, and enter what is still outstanding."""
        self._events.go_back(first_jumps, gradient)
        self._problem.release(gradient, 0.0)
        self._sums.flush()
        for movement in self._problem.movements:
            movement.settle()
        for gathering in self._problem.inputs.gatherings.values():
            gathering.settle()
        self._start.go_back(gradient)


class _TermSums:
    """Adds up ∂J/∂term over the steps, and applies ∂term/∂parameter only when that changes.

    Args:
        direct: The parameters that get a row of their own, after those of the terms.
            Nothing is wanted of the last row, which follows those.
    """

    def __init__(self, problem: Problem, ledger: Ledger, direct: Sequence[str]) -> None:
        self._problem, self._ledger, self._direct = problem, ledger, direct
        found = {
            name: Dependence(ledger, problem.at_nodes, term.formula, term.where)
            for name, term in problem.system.terms.items()
        }
        self.terms = [name for name, dependence in found.items() if dependence]
        self._dependences = [found[name] for name in self.terms]
        self._by_term = np.zeros((len(self.terms) + len(direct) + 1, problem.domain.size))
        # For each row, a time at which its sum holds, and the epoch of that time.
        self._open: dict[int, tuple[float, Hashable]] = {}

    def at(self, time: float) -> Array:
        """Return the array to which the gradient by each term at this time is to be added."""
        epochs = [dependence.epoch(time) for dependence in self._dependences]
        epochs += [self._ledger.epoch(name, time) for name in self._direct]
        for row, epoch in enumerate(epochs):
            if row in self._open and self._open[row][1] != epoch:
                self._enter(row)
            self._open.setdefault(row, (time, epoch))
        return self._by_term

    def flush(self) -> None:
        for row in list(self._open):
            self._enter(row)

    def _enter(self, row: int) -> None:
        (time, _), by_value = self._open.pop(row), self._by_term[row] * self._problem.domain.mass
        if row < len(self.terms):
            self._dependences[row].credit(time, by_value)
        else:
            name = self._direct[row - len(self.terms)]
            self._ledger.add(name, self._problem.nodes, time, by_value)
        self._by_term[row] = 0
