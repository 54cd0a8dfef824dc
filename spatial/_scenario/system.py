"""Compartments and flows, as rows of the state and rates between them.

Every row is a density per km². A compartment on lines is held as its density per km times
`LINE_RATIO`, a node's km of line per km² of area, so that flows need no case of their own for it.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model import parameters as shared
from epifield._model.flows import CompartmentModel, ParsedFlow
from epifield._model.scanning import switches
from epifield._model.terms import replace_fixed, split_by_sign
from epifield._text import find_name
from spatial._scenario.cohorts import AGE, Cohorts
from spatial._scenario.contacts import (
    check_contact_names,
    parse_contacts,
    while_commuting,
    written_out,
)
from spatial._scenario.gathered import Commute, GatheredFields, Route
from spatial._scenario.group_rows import GroupRows, lay_out_groups
from spatial._scenario.groups import Groups
from spatial._scenario.parameters import COORDINATES, Parameters
from spatial._scenario.population_rows import PopulationRows, lay_out
from spatial._scenario.schema import Scenario
from spatial._scenario.travel import ParsedTravel, parse_travel

LINE_RATIO, LINE_INVERSE = "_line_ratio", "_line_inverse"
EVERYONE = "_everyone"  # N, in a model of one population
_RESERVED = (*COORDINATES, "population", "arrival_time")
_TRIALS = 16
_MOST_GROWTH = 20  # of a rate's formula, when its differences are multiplied out


def row_name(row: int) -> str:
    return f"_row{row}"


@dataclass(frozen=True)
class RowFlow:
    """A flow between rows. Its rate holds only rows, `EVERYONE`, terms, fields and numbers."""

    source: int | None
    target: int | None
    rate: Formula
    infection: int  # the cases that each person counts for: 1, 0, or −1 for a term that undoes one
    where: str
    cases_row: int  # that of the population whose cases they are
    group_row: int | None  # that of the group whose cases they are too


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
        by_group: The rows of each group of the main population.
        members: The compartments that a name stands for. With `groups`, `S` is that of each group.
        sums: The same for the written compartments that are divided.
        size: The number of rows of all compartments.
        terms: The coefficients of the rates, by the name that stands for them.
        gathered, fields: The fields from other places, and the names of those that flows need.
        written_flows: The flows as they are written, between compartments and not rows.
        parsed_flows: The same with each contact written out, as if all that it gathers were here.
        shaping_names: The names whose values decided the rows, the flows or the terms.
    """

    def __init__(
        self, scenario: Scenario, values: Mapping[str, Any], groups: Groups | None = None
    ) -> None:
        """`scenario` is in plain names, and `values` are those of its parameters."""
        self.groups = groups
        model = scenario.model
        age = model.infection_age
        age_variable = [AGE] if age else []
        super().__init__(model, values, [*_RESERVED, *age_variable])
        self.members = groups.members if groups else {name: [name] for name in self.compartments}
        written = groups.expansion.members if groups else {}
        self.sums = {name: own for name, own in written.items() if own != [name]}
        self.on_lines = self.find_all(model.on_lines, "model.on_lines")
        check_contact_names(scenario.contacts, [*self.variables, *_RESERVED, "t", *age_variable])
        more_variables = [*age_variable, *scenario.contacts]
        variables = [*self.variables, *more_variables]
        self.parameters = Parameters(values, scenario.time, variables)
        self.travels = {
            name: parse_travel(
                travel, self, self.on_lines, self.parameters, scenario.time, f"travel.{name}"
            )
            for name, travel in scenario.travel.items()
        }
        self.contacts = parse_contacts(scenario, self.travels, self.parameters, variables)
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
        self.state_names = {*map(row_name, range(self.size)), EVERYONE}
        self.gathered = GatheredFields()
        self._contacts_in_rows: dict[tuple[str, str | None], Formula] = {}
        self.terms: dict[str, Term] = {}
        self._term_names: dict[tuple[Formula, bool], str] = {}
        self.written_flows = self._flows_with_keys(more_variables)
        self.parsed_flows = [self._written_out(flow) for flow in self.written_flows]
        self.infected_rows = self.rows_of(self.infected)
        self.by_group = lay_out_groups(groups, self.populations, self.infected, self.size)
        self.by_population = lay_out(
            self.populations, self.rows, self.infected, self.on_lines, len(self.by_group)
        )
        self.main, *self.others = self.by_population
        self.flows = [part for flow in self.written_flows for part in self._row_flows(flow)]
        needed = self.gathered.all_names(flow.rate for flow in self.flows)
        self.fields = [name for name in self.gathered.known if name in needed]

    @property
    def inputs(self) -> list[str]:
        """All that the compiled rates are given beside the state."""
        return [*self.terms, *self.fields]

    @property
    def counted_rows(self) -> int:
        """How many rows data may be of: the compartments, the cases, and those of any groups."""
        return (self.by_group[-1] if self.by_group else self.main).cases_row + 1

    @property
    def unused_contacts(self) -> list[str]:
        used = {name for name, _ in self._contacts_in_rows}
        unused = [name for name in self.contacts if name not in used]
        return self.groups.expansion.unused_contacts if self.groups else unused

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
        if written is not None:
            return self.find_members(written, where)
        first = (self.main.infected or self.infected)[0]
        whole = (name for name, own in self.sums.items() if first in own)
        return next((name for name in whole if {*self.sums[name]} <= {*self.infected}), first)

    def find_members(self, written: str, where: str) -> str:
        """Return a name among `members`."""
        return find_name(written, self.members, "compartment", where)

    def as_written(self, compartments: Sequence[str]) -> list[str]:
        """Return the compartments of `[model]` that some plain ones are of, each once."""
        wholes = {member: name for name, own in self.sums.items() for member in own}
        return list(dict.fromkeys(wholes.get(name, name) for name in compartments))

    def group_of(self, source: str | None, target: str | None) -> GroupRows | None:
        """Return the group in which those who go between two compartments count as cases."""
        ends = [target, source] if target is None or target in self.main.compartments else []
        return next((one for end in ends for one in self.by_group if end in one.compartments), None)

    def summed_in(self, total: str) -> list[str]:
        """Return the compartments that `N` or an `N_name` adds up."""
        return [name for name in self.totals[total].compartments if name not in self.on_lines]

    def rows_of(self, compartments: list[str]) -> list[int]:
        return [row for name in compartments for row in self.rows[name]]

    def slope(self, rate: Formula, row: int) -> Formula:
        """Return ∂rate/∂row, where a point's contacts have the same prevalence as itself."""
        direct = functools.partial(self.direct_slope, row=row)
        return direct(rate) + self.gathered.slope(rate, direct)

    def direct_slope(self, rate: Formula, row: int) -> Formula:
        """Return ∂rate/∂row, through `EVERYONE` too, with the gathered fields held still."""
        direct = rate.derivative(row_name(row))
        return direct + rate.derivative(EVERYONE) if row in self.field_rows else direct

    def _flows_with_keys(self, more_variables: list[str]) -> list[ParsedFlow]:
        """Messages name the flow that the scenario has, and not its copy for some group."""
        if self.groups is None:
            return self.parse_flows(self.parameters, more_variables)
        expansion = self.groups.expansion
        with expansion.written_keys():
            flows = self.parse_flows(self.parameters, more_variables)
        keyed = zip(flows, expansion.flow_keys, strict=True)
        return [replace(flow, where=f"{key}.rate") for flow, key in keyed]

    def _written_out(self, flow: ParsedFlow) -> ParsedFlow:
        return replace(flow, rate=written_out(flow.rate, self.contacts))

    def _newly_shed(self, flows: list[ParsedFlow]) -> list[str]:
        return super()._newly_shed([self._written_out(flow) for flow in flows])

    def _refuse_unclear_total(self, flow: ParsedFlow) -> None:
        super()._refuse_unclear_total(self._written_out(flow))

    def _row_flows(self, flow: ParsedFlow) -> list[RowFlow]:
        source, target, rate, where = flow.source, flow.target, flow.rate, flow.where
        if not {source, target, *rate.names}.isdisjoint(self.on_lines):
            rate = Formula.variable(LINE_RATIO) * rate
        entry = None if target is None else self.rows[target][0]
        cases_row = self.owner(self.rows[target or source or ""][0]).cases_row
        group = self.group_of(source, target)
        tallies = cases_row, group.cases_row if group else None
        flows = []
        for row, row_rate in self._rates_by_source(source, rate, where, source or target):
            row_flow = RowFlow(row, entry, row_rate, int(flow.infection), where, *tallies)
            self._refuse_taking_from_empty(row_flow, source)
            flows += self._split_exchange(row_flow)
        return flows

    def _rates_by_source(
        self, source: str | None, rate: Formula, where: str, subject: str | None = None
    ) -> list[tuple[int | None, Formula]]:
        """`subject` is the compartment whose contacts the rate holds, if it is a flow's."""
        cohorts = self.cohorts
        first = None if source is None else self.rows[source][0]
        if cohorts is None or (source != cohorts.compartment and AGE not in rate.names):
            return [(first, self._in_rows(rate, where, subject))]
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

            averaged = replace_fixed(rate, {*self.variables, *self.contacts}, average)
            return self._in_rows(averaged, where, subject, {aged: self.rows[aged][cohort]})

        rates = [in_cohort(cohort) for cohort in range(cohorts.count)]
        if source == aged:
            return list(zip(self.rows[aged], rates, strict=True))
        return [(first, Formula.total(rates))]

    def _with_rows(
        self, rate: Formula, subject: str | None, only: dict[str, int] | None = None
    ) -> Formula:
        """Put rows and fields in the place of compartments, totals and contacts."""
        densities = {name: self._total(name) for name in rate.names & self.totals.keys()}
        for name in sorted(rate.names & self.contacts.keys()):
            densities[name] = self._contact(name, subject)
        for name in rate.names.intersection(self.compartments):
            rows = [only[name]] if only and name in only else self.rows[name]
            density = Formula.total([Formula.variable(row_name(row)) for row in rows])
            on_line = name in self.on_lines
            densities[name] = density * Formula.variable(LINE_INVERSE) if on_line else density
        return rate.substitute(densities)

    def _in_rows(
        self, rate: Formula, where: str, subject: str | None, only: dict[str, int] | None = None
    ) -> Formula:
        def named(term: Formula, factor: bool) -> Formula:
            if factor:
                self.parameters.refuse_negative(term, where)
            if term.operation == "number" and not factor:
                return term
            name = self._term_names.setdefault((term, factor), f"_term{len(self._term_names)}")
            self.terms.setdefault(name, Term(term, factor, where))
            return Formula.variable(name)

        return replace_fixed(self._with_rows(rate, subject, only), self.state_names, named)

    def _contact(self, name: str, subject: str | None) -> Formula:
        if (name, subject) in self._contacts_in_rows:
            return self._contacts_in_rows[name, subject]
        of, where = self.contacts[name].of, f"{self.contacts[name].where}.of"

        def gather(route: Route, source: Formula) -> Formula:
            if not source.names.isdisjoint(self.on_lines):
                source = Formula.variable(LINE_RATIO) * source
            if source.equals(0):
                return source
            field = self.gathered.add(route, self._rates_by_source(None, source, where)[0][1])
            self.state_names |= field.names
            return field

        parts = []
        for weight, route in self.contacts[name].routes:
            if not isinstance(route, Commute):
                parts.append(weight * gather(route, of))
                continue
            for other in sorted(of.names & {*self.on_lines, *([AGE] if self.cohorts else [])}):
                raise InputError(
                    f"{where}: with commuting it cannot hold '{other}': neither infection age nor "
                    "a compartment on lines goes along with the visitors."
                )
            members = {own: [own] for own in self.compartments}
            members |= {total: self.summed_in(total) for total in self.totals}
            scales = self._commuting_scales(route.travel)
            if subject is None and len(set(scales.values())) > 1:
                raise InputError(
                    f"{self.contacts[name].where}: {route.travel.where}.scale differs by group, "
                    "so this contact cannot be gathered by another one from other places."
                )
            own = route.travel.scale if subject is None else scales.get(subject)
            parts.append(while_commuting(of, route.travel, members, gather, scales, own))
        self._contacts_in_rows[name, subject] = self._with_rows(Formula.total(parts), None)
        return self._contacts_in_rows[name, subject]

    def _commuting_scales(self, travel: ParsedTravel) -> dict[str, Formula]:
        by_travel = self.groups.commuting_scales if self.groups else {}
        if (given := by_travel.get(travel.where.removeprefix("travel."))) is None:
            return dict.fromkeys(travel.compartments, travel.scale)
        where = f"{travel.where}.scale"
        scales = {name: self.parameters.formula(scale, where) for name, scale in given.items()}
        for scale in dict.fromkeys(scales.values()):
            self.parameters.refuse_negative(scale, where)
        return scales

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
