"""What the automatic step must know of the coefficients, so as never to pass over a pulse."""

import numpy as np

from epifield._model.scanning import TooIntricate
from spatial._domain.course import may_hide_pulse
from spatial._solver.problem import Array, Problem

# Across a steep stretch in fewer steps than this, each step is checked.
_STEPS_IN_A_PULSE = 4.137
_MOST_JUMPS_AS_EDGES = 500


class Pulses:
    """Building it is collective.

    Args:
        longest: The longest step that is taken in any case.

    Attributes:
        obscure: The keys of what may have a pulse that cannot be foreseen.
    """

    def __init__(self, problem: Problem, longest: float) -> None:
        self._ranks, self._longest = problem.ranks, longest
        self._widest = _STEPS_IN_A_PULSE * longest
        courses = list(dict.fromkeys(c for item in problem.coefficients for c in item.courses))
        self._jumping = [course for course in courses if course.jumps_by_site]
        obscure = {course.where for course in courses if course.is_obscure}
        features: set[tuple[float, float]] = set()
        with self._ranks.together():
            for course in courses:
                course.jump_times(0.0, 0.0)  # So that too many jumps are refused on all ranks.
                try:
                    features |= {item for item in course.features if item[1] < self._widest}
                except TooIntricate:
                    obscure.add(course.where)
        for their_features, theirs in self._ranks.comm.allgather((features, obscure)):
            features, obscure = features | their_features, obscure | theirs
        self.obscure = sorted(obscure | _set_against_state(problem))
        self._starts, self._widths = np.reshape(sorted(features), (-1, 2)).T

    def longest_step(self, time: float) -> float:
        """A step may enter a steep stretch only if it is at most half as long as that."""
        starts, widths = self._ahead(time, self._longest)
        return float(np.maximum(widths / 2, starts - time).min(initial=self._longest))

    def meet(self, time: float, length: float) -> bool:
        """Tell whether a step meets jumps at some sites, or is long against a pulse. Collective."""
        if len(self._starts) and (self._ahead(time, length)[1] < _STEPS_IN_A_PULSE * length).any():
            return True
        return self.jump(time, length)

    def jump(self, time: float, length: float) -> bool:
        """Tell whether some sites jump within a step. Collective."""
        jumps = [len(course.jump_times(time, time + length)) for course in self._jumping]
        return bool(jumps) and bool(self._ranks.max(any(jumps)))

    def edges(self, end: float) -> set[float]:
        """Return times before `end` that cut up all pulses. Collective.

        They hold the jumps at all sites too, unless those are too many.
        """
        starts, widths = self._starts, self._widths
        edges = set(np.concatenate([starts, starts + widths / 2, starts + widths]).tolist())
        own = {time for course in self._jumping for time in course.jump_times(0.0, end).tolist()}
        jumps: set[float] = set().union(*self._ranks.comm.allgather(own))
        return edges | jumps if len(jumps) <= _MOST_JUMPS_AS_EDGES else edges

    def _ahead(self, time: float, length: float) -> tuple[Array, Array]:
        """Return the starts and widths of the steep stretches that a step would enter."""
        near = slice(*np.searchsorted(self._starts, [time - self._widest, time + length]))
        starts, widths = self._starts[near], self._widths[near]
        return starts[starts + widths > time], widths[starts + widths > time]


def pulse_warnings(problem: Problem) -> list[str]:
    """Collective."""
    if problem.model.scenario.time.step is not None:
        return []
    return [
        f"{where}: the automatic step cannot foresee how this changes in time, and could pass over "
        "a brief pulse. If it has one, set time.step to well below the pulse's length."
        for where in Pulses(problem, problem.model.every).obscure
    ]


def _set_against_state(problem: Problem) -> set[str]:
    smooth = {name for name, term in problem.terms.items() if not term.stepwise}
    return {
        flow.where
        for flow in problem.system.flows
        if smooth and may_hide_pulse(flow.rate, smooth, flow.rate.names - problem.terms.keys())
    }
