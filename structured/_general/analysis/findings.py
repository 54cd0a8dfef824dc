"""Thresholds and equilibria on one set of cells."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from structured._general.analysis.invasion import Invasion
from structured._general.analysis.search import Search
from structured._general.analysis.steady import Point
from structured._types import Array

THRESHOLDS = ("R0", "growth_rate")
_NO_INFECTED = "the model has no infected compartments"
_SELF_SUSTAINED = "the infected persist with no new infections"


@dataclass
class Findings:
    """`invaded` is the state that R₀ is of: the disease-free one, or else the initial one."""

    invaded: Point
    disease_free: Point | None
    endemic: list[Point]
    values: dict[str, Any] = field(default_factory=dict)
    why_not: dict[str, str] = field(default_factory=dict)

    def absent(self, reason: str, *names: str) -> None:
        self.values |= dict.fromkeys(names)
        self.why_not |= dict.fromkeys(names, reason)

    def gap(self, other: Findings, slow: float) -> float:
        """Return the largest relative difference in thresholds and totals."""
        mine, theirs = self._numbers(slow), other._numbers(slow)
        if mine.keys() != theirs.keys():
            return math.inf
        return max(
            (abs(value - theirs[name][0]) / size for name, (value, size) in mine.items()),
            default=0.0,
        )

    def _numbers(self, slow: float) -> dict[Any, tuple[float, float]]:
        numbers: dict[Any, tuple[float, float]] = {
            name: (value, max(abs(value), slow if name.endswith("rate") else 1e-300))
            for name, value in self.values.items()
            if value is not None
        }
        for index, point in enumerate([self.disease_free, *self.endemic]):
            for row, total in enumerate([] if point is None else point.totals):
                assert point is not None
                numbers[index, row] = total, max(total, 1e-9 * point.totals.sum())
        return numbers


def find(
    search: Search, edges: Array, order: int, near: Findings | None = None, endemic: bool = True
) -> Findings:
    """`near` has better guesses of the equilibria than the search has."""
    equations, guessed = search.on_cells(edges, order)
    free, guesses = (near or search).disease_free, (near or search).endemic if endemic else []
    free = free and search.polished(free, equations)
    polished = [search.polished(point, equations) for point in guesses]
    invaded = free or search.healthy(equations, guessed)
    found = Findings(invaded, free, [point for point in polished if point is not None])
    if free is None:
        found.absent(why_no_state(search), "population_growth_rate")
    else:
        found.values["population_growth_rate"] = free.growth if search.is_growing(free) else 0.0
    if not search.model.infected:
        found.absent(_NO_INFECTED, *THRESHOLDS)
    elif search.has_imports:
        found.absent(_why_imports(search), *THRESHOLDS)
    else:
        with np.errstate(all="ignore"):
            _add_thresholds(found, search, Invasion(invaded))
    return found


def reproduction_number(search: Search, point: Point) -> float | None:
    with np.errstate(all="ignore"):
        return Invasion(point).reproduction_number(
            point.growth if search.is_growing(point) else 0.0
        )


def why_no_state(search: Search) -> str:
    if not search.is_renewed:
        return "nobody is born, so the population does not last"
    if search.emptied_group:
        return f"without the disease the group {search.emptied_group} empties, as none join it"
    return "without the disease the population dies out, or never settles in size or growth"


def _why_imports(search: Search) -> str:
    if (search.change_of_infected < 0).any():
        return (
            "people leave an infected compartment even while it is empty. A rate is the whole "
            'flow, as in "recovery * I"'
        )
    return "people are infected from outside, even while nobody is"


def _add_thresholds(found: Findings, search: Search, invasion: Invasion) -> None:
    discount = found.values["population_growth_rate"] or 0.0
    numbers = {"R0": discount} | ({"R0_of_numbers": 0.0} if discount else {})
    for name, rate in numbers.items():
        if (number := invasion.reproduction_number(rate)) is None:
            found.absent(_SELF_SUSTAINED, name)
        else:
            found.values[name] = number
    found.values["growth_rate"] = invasion.growth_rate(*search.paces)
    if found.values["growth_rate"] is None:
        found.absent("the infected die out too fast for the rate to be resolved", "growth_rate")
