"""How R₀ depends on parameters: elasticities, and the least coverage that stops the disease."""

import functools
import math
from dataclasses import replace

import numpy as np

from epifield._errors import InputError
from epifield._text import find_name
from structured._general.analysis.findings import Findings, reproduction_number
from structured._general.analysis.search import Search
from structured._general.analysis.steady import Point
from structured._general.discrete.edges import moved
from structured._general.discrete.equations import Equations
from structured._roots import find_root
from structured._types import Array

_CHANGE = 1e-3
_COVERAGE, _COVERAGE_TOLERANCE = "coverage", 1e-8


class Sensitivity:
    """The cells are those of the findings, and move with any age that a parameter sets."""

    def __init__(self, search: Search, found: Findings) -> None:
        self._search, self._found, self._model = search, found, search.model

    def number_at(self, name: str, value: float) -> float | None:
        """Return R₀ with another value of one parameter."""
        model, invaded = self._model.with_numbers({name: value}), self._found.invaded
        cells = invaded.equations.cells
        edges = moved(cells.edges, self._model.knots, model.knots)
        search = Search(model, edges)
        equations, guessed = search.on_cells(edges, cells.order)
        if self._found.disease_free is None:
            return reproduction_number(search, search.healthy(equations, guessed))
        if np.array_equal(edges, cells.edges) and self._keeps_state(equations, guessed):
            same = Point.of(equations, invaded.state, 0.0)
            return reproduction_number(self._search, replace(same, growth=invaded.growth))
        steady = self._search.steady(0)
        leap = steady.step(
            invaded.on(equations), search.healthy(equations, guessed).state, steady.leak
        )
        point = leap and steady.polish(leap)
        if point is None and search.disease_free is not None:
            point = search.polished(search.disease_free, equations)
        return None if point is None else reproduction_number(self._search, point)

    def elasticities(self) -> dict[str, float | None]:
        """∂ln R₀/∂ln p, of each parameter that is a number."""
        parameters = self._model.parameters
        used = parameters.names_in(
            [*self._model.processes.formulas(), *self._model.statement.placings]
        )
        return {name: self._elasticity(name) for name in parameters.numbers if name in used}

    def coverage_name(self) -> str | None:
        """Return the parameter that `analyse.coverage` names, or else the one that seems meant."""
        parameters, keys = self._model.parameters, self._model.statement.scenario.analyse
        if keys is not None and keys.coverage is not None:
            what = "parameter that is a number"
            return find_name(keys.coverage, parameters.numbers, what, "analyse.coverage")
        if _COVERAGE in parameters.numbers.keys() & parameters.names_in(
            self._model.processes.formulas()
        ):
            return _COVERAGE
        shares = parameters.names_in(one.share for one in self._model.processes.crossings)
        names = shares & parameters.numbers.keys()
        return names.pop() if len(names) == 1 else None

    def least_coverage(self, name: str) -> float | str:
        """Return the value from 0 to 1 at which R₀ falls to 1, or why there is none."""

        @functools.cache
        def excess(value: float) -> float:
            number = self.number_at(name, value)
            return math.inf if number is None else number - 1

        try:
            if excess(0.0) <= 0:
                return 0.0
            if excess(1.0) > 0:
                return f"even at {name} = 1, R0 is {excess(1.0) + 1:.4g}"
            return find_root(excess, 0.0, 1.0, _COVERAGE_TOLERANCE)
        except InputError:
            return f"{name} cannot range from 0 to 1"

    def _keeps_state(self, equations: Equations, start: Array) -> bool:
        """Whether the disease-free state is as it was, as for most parameters of the disease."""
        invaded = self._found.invaded
        cells = invaded.equations.cells
        with np.errstate(all="ignore"):
            before, after = (
                one.rates(0.0, invaded.state, strength=0.0).change
                for one in (invaded.equations, equations)
            )
        # The start sets whatever the model conserves.
        first_start = self._search.on_cells(cells.edges, cells.order)[1]
        return np.array_equal(before, after) and np.array_equal(start, first_start)

    def _elasticity(self, name: str) -> float | None:
        value, number = self._model.parameters.numbers[name], self._found.values["R0"]
        if value == 0:
            return 0.0

        def log_ratio(steps: int) -> float | None:
            try:
                changed = self.number_at(name, value * math.exp(steps * _CHANGE))
            except InputError:  # at the edge of what is allowed, such as a share of 1
                return None
            return math.log(changed / number) if changed else None

        up, down = log_ratio(1), log_ratio(-1)
        if up is not None and down is not None:
            return (up - down) / (2 * _CHANGE)
        side, near = (-1, down) if up is None else (1, up)
        far = log_ratio(2 * side)
        return None if near is None or far is None else side * (4 * near - far) / (2 * _CHANGE)
