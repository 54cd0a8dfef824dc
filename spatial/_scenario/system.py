"""Compartments and flows, as rows of the state and rates between them.

Every row is a density per km². A compartment on lines is held as its density per km times
`LINE_RATIO`, a node's km of line per km² of area, so that flows need no case of their own for it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epifield._errors import InputError
from epifield._formula import Formula, check_identifier
from epifield._model.terms import replace_fixed, split_by_sign
from epifield._text import find_name
from spatial._scenario.cohorts import AGE, Cohorts
from spatial._scenario.parameters import COORDINATES, Parameters
from spatial._scenario.schema import Flow, Scenario

LINE_RATIO, LINE_INVERSE = "_line_ratio", "_line_inverse"
EVERYONE = "_everyone"
_TAKEN = (*COORDINATES, "t", "time", "cases", "incidence", "prevalence", "arrival_time")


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


@dataclass(frozen=True)
class Term:
    """A part of a rate that does not depend on the state."""

    formula: Formula
    nonnegative: bool
    where: str


class System:
    """The reactions: duᵣ/dt = Σ rates into row r − Σ rates out of it.

    Attributes:
        rows: The rows of each compartment: one, or one for each cohort.
        size: The number of such rows.
        terms: The coefficients of the rates, by the name that stands for them.
    """

    def __init__(self, scenario: Scenario) -> None:
        model = scenario.model
        self.compartments = _checked_names(model.compartments, scenario)
        self.infected = self._find_all(model.infected, "model.infected")
        self.on_lines = self._find_all(model.on_lines, "model.on_lines")
        own_total = "N" in scenario.parameters or "N" in self.compartments
        self.variables = [*self.compartments, *([] if own_total else ["N"])]
        age = model.infection_age
        self.parameters = Parameters(scenario, [*self.variables, *([AGE] if age else [])])
        self.cohorts = None
        if age:
            aged = self.find(age.compartment, "model.infection_age.compartment")
            self.cohorts = Cohorts.of(age, aged, self.parameters)
        self.rows: dict[str, range] = {}
        self.size = 0
        for name in self.compartments:
            count = self.cohorts.count if self.cohorts and name == self.cohorts.compartment else 1
            self.rows[name] = range(self.size, self.size + count)
            self.size += count
        self.field_rows = self.rows_of([c for c in self.compartments if c not in self.on_lines])
        self.infected_rows = self.rows_of(self.infected)
        self.state_names = frozenset([*map(row_name, range(self.size)), EVERYONE])
        self.terms: dict[str, Term] = {}
        self._term_names: dict[tuple[Formula, bool], str] = {}
        self.flows = [
            part
            for number, flow in enumerate(model.flows)
            for part in self._row_flows(flow, f"model.flows.{number}")
        ]

    @property
    def has_prevalence(self) -> bool:
        return 0 < len(set(self.infected_rows) & set(self.field_rows)) < len(self.field_rows)

    def find(self, name: str, where: str) -> str:
        return find_name(name, self.compartments, "compartment", where)

    def rows_of(self, compartments: list[str]) -> list[int]:
        return [row for name in compartments for row in self.rows[name]]

    def slope(self, rate: Formula, row: int) -> Formula:
        """Return ∂rate/∂row, through `EVERYONE` too."""
        direct = rate.derivative(row_name(row))
        return direct + rate.derivative(EVERYONE) if row in self.field_rows else direct

    def _find_all(self, names: list[str], where: str) -> list[str]:
        return list(dict.fromkeys(self.find(name, where) for name in names))

    def _row_flows(self, flow: Flow, where: str) -> list[RowFlow]:
        source = None if flow.source is None else self.find(flow.source, f"{where}.from")
        target = None if flow.target is None else self.find(flow.target, f"{where}.to")
        if source == target:
            raise InputError(f"{where}: 'from' and 'to' must differ.")
        infection = flow.infection
        if infection is None:
            infection = target in self.infected and source not in self.infected
        where = f"{where}.rate"
        rate = self.parameters.formula(flow.rate, where, [*self.variables, AGE])
        if not {source, target, *rate.names}.isdisjoint(self.on_lines):
            rate = Formula.variable(LINE_RATIO) * rate
        entry = None if target is None else self.rows[target][0]
        return [
            part
            for row, row_rate in self._rates_by_source(source, rate, where)
            for part in self._signed(RowFlow(row, entry, row_rate, int(infection), where), source)
        ]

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
        densities = {"N": Formula.variable(EVERYONE)} if "N" in self.variables else {}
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

    def _signed(self, flow: RowFlow, source: str | None) -> list[RowFlow]:
        """Split k·(A − B) into two opposite flows, which keeps a fast exchange stable."""
        if self._at_empty(flow.rate, flow.source).max() > 0:
            raise InputError(
                f"{flow.where}: would take people from {source} even when it is empty. A rate is "
                f"the whole flow, not per head, so it needs {source} as a factor."
            )
        gain, loss = split_by_sign(flow.rate, self.state_names)
        if (
            loss.equals(0)
            or gain.size + loss.size > 20 * flow.rate.size
            or self._at_empty(gain, flow.source).any()
            or self._at_empty(loss, flow.target).any()
        ):
            return [flow]
        return [
            RowFlow(flow.source, flow.target, gain, flow.infection, flow.where),
            RowFlow(flow.target, flow.source, loss, -flow.infection, flow.where),
        ]

    def _at_empty(self, rate: Formula, row: int | None) -> np.ndarray:
        """Return a rate's values in a few trial states in which one row is empty."""
        if row is None:
            return np.zeros(1)
        trials = np.random.default_rng(0).lognormal(size=(len(rate.names) + 1, 16))
        values = dict(zip([*sorted(rate.names), row_name(row)], trials, strict=True))
        for name in rate.names & self.terms.keys():
            known = self.parameters.value(self.terms[name].formula)
            values[name] = values[name] if known is None else known
        values[row_name(row)] = np.zeros(16)
        return np.nan_to_num(np.atleast_1d(rate.evaluate(values)))


def _checked_names(names: list[str], scenario: Scenario) -> list[str]:
    for name in names:
        check_identifier(name, "model.compartments")
        if name in (*_TAKEN, "population") or (name == AGE and scenario.model.infection_age):
            raise InputError(f"model.compartments: '{name}' already has a meaning.")
        if names.count(name) > 1:
            raise InputError(f"model.compartments: '{name}' is listed twice.")
    return list(names)
