"""Infection age, as cohorts that all move up by one at regular times.

Cohort k holds those who entered k intervals ago. Over an interval their ages spread as a triangle
round k·step, and each rate is averaged over that triangle, which is accurate to second order.
The last cohort keeps all who are older than `oldest`.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model.calendar import whole_count
from epifield._model.scanning import jumps
from spatial._scenario.parameters import Parameters
from spatial._scenario.schema import InfectionAge

AGE = "a"
MAX_COHORTS = 300
_NOTABLE_CHANGE = 0.02
_SAMPLED_AGES = 2000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True)
class Cohorts:
    compartment: str
    step: float
    count: int

    @classmethod
    def of(cls, age: InfectionAge, compartment: str, parameters: Parameters) -> Cohorts:
        step = parameters.constant(age.step, "model.infection_age.step")
        oldest = parameters.constant(age.oldest, "model.infection_age.oldest")
        if step <= 0 or oldest < 0:
            raise InputError("model.infection_age: 'step' must be positive, 'oldest' not negative.")
        if oldest / step > MAX_COHORTS:
            raise InputError(
                f"model.infection_age.step: {step:g} makes over {MAX_COHORTS} cohorts. "
                f"Use at least {1.01 * oldest / MAX_COHORTS:.3g}."
            )
        return cls(compartment, step, whole_count(oldest / step) + 2)

    def averages(self, term: Formula, parameters: Parameters, where: str) -> list[Formula]:
        """Return a term's mean over the ages in each cohort."""
        if AGE not in term.names:
            return [term] * self.count
        breaks = jumps(term, AGE, parameters.numbers, self.count * self.step, where)
        return [self._average(term, cohort, breaks) for cohort in range(self.count)]

    def changes_later(self, term: Formula, parameters: Parameters, end: float) -> bool:
        """Tell whether a term of the age alone changes notably at the ages of the last cohort."""
        last = (self.count - 1) * self.step
        if term.names - parameters.numbers.keys() != {AGE} or end <= last:
            return False
        earlier, later = (
            term.evaluate(parameters.numbers | {AGE: np.linspace(low, high, _SAMPLED_AGES)})
            for low, high in ((0, last), (last, end))
        )
        return bool(np.ptp(later) > _NOTABLE_CHANGE * np.abs(earlier).max())

    def _average(self, term: Formula, cohort: int, breaks: list[float]) -> Formula:
        middle = cohort * self.step
        youngest, oldest = max(middle - self.step, 0), middle + self.step
        edges = sorted({youngest, middle, oldest, *(a for a in breaks if youngest < a < oldest)})
        ages: list[float] = []
        weights: list[float] = []
        for low, high in itertools.pairwise(edges):
            points = (low + high + (high - low) * _NODES) / 2
            ages.extend(points)
            weights.extend(_WEIGHTS * (high - low) * (self.step - abs(points - middle)))
        return Formula.total(
            [
                term.substitute({AGE: Formula.number(age)}) * (weight / sum(weights))
                for age, weight in zip(ages, weights, strict=True)
            ]
        )
