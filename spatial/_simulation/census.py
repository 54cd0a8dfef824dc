"""What a run amounts to for a population beside the main one, in that population's own unit."""

from typing import Any

import numpy as np
from scipy import sparse

from spatial._scenario.population_rows import PopulationRows
from spatial._solver.problem import Array, Problem

UNINHABITED = 1e-4
"""Land with less than this share of the mean density at the start counts as uninhabited."""
ROUNDING = 1e-10
"""A plateau's rounding errors must not move the time of its peak."""


def place_weights(problem: Problem, population: PopulationRows) -> sparse.csr_array:
    """Return what turns a population's density into this rank's count in each town and zone."""
    zones = problem.nodes.shares("zone")
    if problem.domain.stored.zones and not population.main:
        zones = problem.domain.parts.by_zone(problem.start.shares[population.name])
    shares = sparse.vstack([problem.nodes.shares("town"), zones], format="csr")
    return sparse.csr_array(shares * problem.domain.mass)


def population_outcome(
    problem: Problem, population: PopulationRows, totals: Array, record: dict[str, Any]
) -> dict[str, Any]:
    """Return a population's entry in the summary, from the totals of the rows."""
    everyone, prevalence = totals[population.rows].sum(), None
    if population.has_prevalence and everyone > 0:
        prevalence = totals[population.infected_rows].sum() / everyone
    return {
        "compartments": list(population.compartments),
        "unit": population.unit,
        "total": everyone,
        "cases": totals[population.cases_row] if problem.system.has_cases(population) else None,
        "prevalence": prevalence,
        **{key: record.get(key, 0.0) for key in ("peak", "peak_time", "balance_error")},
    }


class Census:
    """The `Monitor` keeps one for each further population. What takes a problem is collective.

    Attributes:
        record: Plain data, for the checkpoint. `most` is the greatest total at any frame.
    """

    def __init__(self, problem: Problem, population: PopulationRows, area: float) -> None:
        self.population, self._area = population, area
        self.weights = place_weights(problem, population)
        self._pending: list[tuple[float, float]] = []
        self.record: dict[str, Any] = {}

    def step(self, problem: Problem, state: Array, time: float) -> None:
        if not self.record:
            self.record = self._first_record(problem, state)
        infected = state[self.population.infected_rows].sum(axis=0)
        self._pending.append((time, float(infected @ problem.domain.mass)))

    def frame(self, totals: Array, added: float) -> None:
        record, total = self.record, float(totals[self.population.rows].sum())
        inflow = totals[self.population.inflow_row] + added
        record["most"] = max(record["most"], total)
        error = abs(total - record["start"] - inflow) / (record["most"] or 1)
        record["balance_error"] = max(record["balance_error"], float(error))

    def pause(self, problem: Problem) -> None:
        times, counts = zip(*self._pending, strict=True)
        self._pending.clear()
        for time, infected in zip(times, problem.ranks.sum(counts), strict=True):
            if infected > self.record["peak"] * (1 + ROUNDING):
                self.record |= {"peak": float(infected), "peak_time": float(time)}

    def fields(self, state: Array) -> dict[str, Array]:
        population = self.population
        if not population.has_prevalence:
            return {}
        fewest = max(UNINHABITED * self.record["start"] / self._area, 1e-300)
        everyone = np.maximum(state[population.field_rows].sum(axis=0), fewest)
        infected = state[population.infected_field_rows].sum(axis=0)
        return {population.title("prevalence"): infected / everyone}

    def columns(self, problem: Problem, state: Array) -> dict[str, list[float]]:
        """Return its size at the start, and its cases, in each town and zone."""
        population = self.population
        columns = {population.total_name: self.record["by_place"]}
        if problem.system.has_cases(population):
            cases = problem.ranks.sum(self.weights @ state[population.cases_row])
            columns[population.title("cases")] = cases.tolist()
        return columns

    def _first_record(self, problem: Problem, state: Array) -> dict[str, Any]:
        density = state[self.population.rows].sum(axis=0)
        counts = problem.ranks.sum([density @ problem.domain.mass, *(self.weights @ density)])
        start, *by_place = counts.tolist()
        so_far = dict.fromkeys(["peak", "peak_time", "balance_error"], 0.0)
        return {"start": start, "most": start, "by_place": by_place, **so_far}
