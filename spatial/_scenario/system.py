"""Compartments and flows, as rows of the state and rates between them.

Every row is a density per km². A compartment on lines is held as its density per km times
`LINE_RATIO`, a node's km of line per km² of area, so that flows need no case of their own for it.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model import parameters as shared
from epifield._model.flows import CompartmentModel, ParsedFlow
from epifield._model.scanning import switches
from epifield._model.terms import replace_fixed, split_by_sign
from spatial._scenario.cohorts import AGE, Cohorts
from spatial._scenario.parameters import COORDINATES, Parameters
from spatial._scenario.population_rows import PopulationRows, lay_out
from spatial._scenario.schema import Scenario

LINE_RATIO, LINE_INVERSE = "_line_ratio", "_line_inverse"
EVERYONE = "_everyone"  # N, in a model of one population
_RESERVED = (*COORDINATES, "population", "arrival_time")
_TRIALS = 16
_MOST_GROWTH = 20  # of a rate's formula, when its differences are multiplied out


def row_name(row: int) -> str:
    return f"_row{row}"


@dataclass(frozen=True)
class RowFlow:
    """A flow between rows. Its rate holds only rows, `EVERYONE`, `Term` names and numbers."""

    source: int | None
    target: int | None
    rate: Formula
    infection: int  # the cases that each person counts for: 1, 0, or −1 for a term that undoes one
    where: str
    cases_row: int  # that of the population whose cases they are


@dataclass(frozen=True)
class Term:
    """A part of a rate that does not depend on the state."""

    formula: Formula
    nonnegative: bool
    where: str


class System(CompartmentModel):
    """The reactions: duᵣ/dt = Σ rates into row r − Σ rates out of it.

    Attributes:
        rows: The rows of each compartment: one, or one for each cohort.
        by_population: The rows of each population. The first is `main`, and the rest `others`.
        size: The number of rows of all compartments.
        terms: The coefficients of the rates, by the name that stands for them.
        parsed_flows: The flows as they are written, between compartments and not rows.
        shaping_names: The names whose values decided the rows, the flows or the terms.
    """

    def __init__(self, scenario: Scenario, values: Mapping[str, Any]) -> None:
        """`values` are those of the parameters."""
        model = scenario.model
        age = model.infection_age
        age_variable = [AGE] if age else []
        super().__init__(model, values, [*_RESERVED, *age_variable])
        self.on_lines = self.find_all(model.on_lines, "model.on_lines")
        self.parameters = Parameters(values, scenario.time, [*self.variables, *age_variable])
        self.shaping_names: set[str] = set()
        self.cohorts = None
        if age:
            aged = self.find(age.compartment, "model.infection_age.compartment")
            self.cohorts = Cohorts.of(age, aged, self.parameters)
            for given in (age.step, age.oldest):
                self.shaping_names |= self.parameters.formula(given, "model.infection_age").names
        self.rows: dict[str, range] = {}
        self.size = 0
        for name in self.compartments:
            count = self.cohorts.count if self.cohorts and name == self.cohorts.compartment else 1
            self.rows[name] = range(self.size, self.size + count)
            self.size += count
        self.field_rows = self.rows_of([c for c in self.compartments if c not in self.on_lines])
        self.state_names = frozenset([*map(row_name, range(self.size)), EVERYONE])
        self.terms: dict[str, Term] = {}
        self._term_names: dict[tuple[Formula, bool], str] = {}
        self.parsed_flows = self.parse_flows(self.parameters, age_variable)
        self.infected_rows = self.rows_of(self.infected)
        self.by_population = lay_out(self.populations, self.rows, self.infected, self.on_lines)
        self.main, *self.others = self.by_population
        self.flows = [part for flow in self.parsed_flows for part in self._row_flows(flow)]

    @property
    def has_prevalence(self) -> bool:
        return self.main.has_prevalence

    def has_cases(self, population: PopulationRows) -> bool:
        return any(flow.infection and flow.cases_row == population.cases_row for flow in self.flows)

    def owner(self, row: int) -> PopulationRows:
        return next(population for population in self.by_population if row in population.rows)

    def seeded(self, written: str | None, where: str) -> str:
        """Return a seed's compartment: by default the main population's first infected one."""
        if written is None and not self.infected:
            raise InputError(f"{where}: say which compartment the seed is in.")
        return self.find(written or (self.main.infected or self.infected)[0], where)

    def summed_in(self, total: str) -> list[str]:
        """Return the compartments that `N` or an `N_name` adds up."""
        return [name for name in self.totals[total].compartments if name not in self.on_lines]

    def rows_of(self, compartments: list[str]) -> list[int]:
        return [row for name in compartments for row in self.rows[name]]

    def slope(self, rate: Formula, row: int) -> Formula:
        """Return ∂rate/∂row, through `EVERYONE` too."""
        direct = rate.derivative(row_name(row))
        return direct + rate.derivative(EVERYONE) if row in self.field_rows else direct

    def _row_flows(self, flow: ParsedFlow) -> list[RowFlow]:
        source, target, rate, where = flow.source, flow.target, flow.rate, flow.where
        if not {source, target, *rate.names}.isdisjoint(self.on_lines):
            rate = Formula.variable(LINE_RATIO) * rate
        entry = None if target is None else self.rows[target][0]
        cases_row = self.owner(self.rows[target or source or ""][0]).cases_row
        flows = []
        for row, row_rate in self._rates_by_source(source, rate, where):
            row_flow = RowFlow(row, entry, row_rate, int(flow.infection), where, cases_row)
            self._refuse_taking_from_empty(row_flow, source)
            flows += self._split_exchange(row_flow)
        return flows

    def _rates_by_source(
        self, source: str | None, rate: Formula, where: str
    ) -> list[tuple[int | None, Formula]]:
        cohorts = self.cohorts
        first = None if source is None else self.rows[source][0]
        if cohorts is None or (source != cohorts.compartment and AGE not in rate.names):
            return [(first, self._in_rows(rate, where))]
        aged = cohorts.compartment
        per_person = rate.derivative(aged)
        if aged not in rate.names or aged in per_person.names:
            raise InputError(f"{where}: with infection age it must be proportional to {aged}.")
        for switch in switches(rate):
            if AGE in switch.names:
                self.shaping_names |= switch.names
        averages: dict[Formula, list[Formula]] = {}

        def in_cohort(cohort: int) -> Formula:
            def average(term: Formula, _: bool) -> Formula:
                if term not in averages:
                    averages[term] = cohorts.averages(term, self.parameters, where)
                return averages[term][cohort]

            averaged = replace_fixed(rate, set(self.variables), average)
            return self._in_rows(averaged, where, {aged: self.rows[aged][cohort]})

        rates = [in_cohort(cohort) for cohort in range(cohorts.count)]
        if source == aged:
            return list(zip(self.rows[aged], rates, strict=True))
        return [(first, Formula.total(rates))]

    def _in_rows(self, rate: Formula, where: str, only: dict[str, int] | None = None) -> Formula:
        densities = {name: self._total(name) for name in rate.names & self.totals.keys()}
        for name in rate.names.intersection(self.compartments):
            rows = [only[name]] if only and name in only else self.rows[name]
            density = Formula.total([Formula.variable(row_name(row)) for row in rows])
            on_line = name in self.on_lines
            densities[name] = density * Formula.variable(LINE_INVERSE) if on_line else density

        def named(term: Formula, factor: bool) -> Formula:
            if factor:
                self.parameters.refuse_negative(term, where)
            if term.operation == "number" and not factor:
                return term
            name = self._term_names.setdefault((term, factor), f"_term{len(self._term_names)}")
            self.terms.setdefault(name, Term(term, factor, where))
            return Formula.variable(name)

        return replace_fixed(rate.substitute(densities), self.state_names, named)

    def _total(self, name: str) -> Formula:
        if not self.others:
            return Formula.variable(EVERYONE)
        rows = self.rows_of(self.summed_in(name))
        return Formula.total([Formula.variable(row_name(row)) for row in rows])

    def _refuse_taking_from_empty(self, flow: RowFlow, source: str | None) -> None:
        def check(parameters: shared.Parameters) -> None:
            if self._at_empty(flow.rate, flow.source, parameters).max() > 0:
                raise InputError(
                    f"{flow.where}: would take people from {source} even when it is empty. A rate "
                    f"is the whole flow, not per head, so it needs {source} as a factor."
                )

        safe_for_any_values = not self._at_empty(flow.rate, flow.source, None).any()
        self.parameters.require(check, [] if safe_for_any_values else self._terms_in(flow.rate))

    def _split_exchange(self, flow: RowFlow) -> list[RowFlow]:
        """Split k·(A − B) into two opposite flows, which keeps a fast exchange stable."""
        gain, loss = split_by_sign(flow.rate, self.state_names)

        def both_stop_at_empty(parameters: Parameters | None) -> bool:
            forwards = self._at_empty(gain, flow.source, parameters)
            backwards = self._at_empty(loss, flow.target, parameters)
            return not forwards.any() and not backwards.any()

        if loss.equals(0) or gain.size + loss.size > _MOST_GROWTH * flow.rate.size:
            return [flow]
        if not both_stop_at_empty(self.parameters):
            return [flow]
        if not both_stop_at_empty(None):
            self.shaping_names |= self.parameters.names_in(self._terms_in(flow.rate))
        back = replace(flow, source=flow.target, target=flow.source, infection=-flow.infection)
        return [replace(flow, rate=gain), replace(back, rate=loss)]

    def _terms_in(self, rate: Formula) -> list[Formula]:
        return [self.terms[name].formula for name in rate.names & self.terms.keys()]

    def _at_empty(
        self, rate: Formula, row: int | None, parameters: shared.Parameters | None
    ) -> np.ndarray:
        """Return a rate's values in a few random states in which one row is empty.

        Terms are random too, if they vary or if no `parameters` give their values.
        """
        if row is None:
            return np.zeros(1)
        values: dict[str, Any] = dict(
            zip(sorted(rate.names), _trials(len(rate.names)), strict=True)
        )
        for name in rate.names & self.terms.keys():
            if parameters and (known := parameters.value(self.terms[name].formula)) is not None:
                values[name] = known
        values[row_name(row)] = np.zeros(_TRIALS)
        rates = np.atleast_1d(rate.evaluate(values))
        return np.where(np.isnan(rates), 0, rates)


@functools.cache
def _trials(count: int) -> np.ndarray:
    return np.random.default_rng(0).lognormal(size=(count, _TRIALS))
