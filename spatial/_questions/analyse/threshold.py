"""The spatial reproduction number and growth rate of a model on its mesh."""

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from spatial._questions.analyse.disease_free import disease_free_state
from spatial._questions.analyse.linearised import Linearised, over_stages, stage_counts
from spatial._questions.analyse.period import find_cycle
from spatial._questions.analyse.periodic import periodic_threshold
from spatial._solver.problem import Problem

Array = NDArray[np.float64]


def reproduction_number(problem: Problem) -> float:
    """Return the periodic R₀ if coefficients repeat, and else that of time 0. Collective.

    It is `math.inf` if some of the infected go on infecting for ever.
    """
    if (cycle := find_cycle(problem)) is not None:
        return periodic_threshold(cycle).number
    return Threshold(problem, disease_free_state(problem, 0.0).state, 0.0).reproduction_number()


class Threshold:
    """The model, linearised about a state with nobody infected. All methods are collective."""

    def __init__(self, problem: Problem, state: Array, time: float) -> None:
        system = problem.system
        if not system.infected:
            raise InputError("model.infected: is empty, so there is no outbreak to analyse.")
        self._levels = [Linearised(problem, state, time, stages) for stages in stage_counts(system)]

    def reproduction_number(self) -> float:
        return float(over_stages([level.reproduction_number() for level in self._levels]))

    def local_reproduction_numbers(self) -> Array:
        """Return each node's R₀ with no diffusion."""
        return over_stages([level.local_reproduction_numbers() for level in self._levels])

    def growth(self) -> tuple[float, Array]:
        """Return the growth rate, and the density of the infected in the mode that has it."""
        rates, shapes = zip(*(level.growth() for level in self._levels), strict=True)
        return float(2 * rates[-1] - rates[0]), shapes[-1]
