"""Compartments and the flows between them: the keys of `[model]`, and what they mean."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

from pydantic import Field, model_validator

from epifield._errors import InputError
from epifield._formula import Formula, check_identifier
from epifield._model.parameters import Parameters
from epifield._model.populations import (
    MAX_POPULATIONS,
    TOTAL,
    Population,
    PopulationKeys,
    parse_populations,
)
from epifield._model.responses import stops_without
from epifield._model.values import Expression
from epifield._scenario import Section
from epifield._text import find_name

MAX_COMPARTMENTS = 400
MAX_FLOWS = 2000
_OUTPUT_NAMES = ("time", "cases", "incidence", "prevalence")


class Flow(Section):
    """People moving from one compartment to another: `rate` of them per unit of time.

    Without `from` they are born or arrive, and without `to` they die or leave. In space, the
    rate is per km² too.
    """

    source: str | None = Field(None, alias="from")
    target: str | None = Field(None, alias="to")
    rate: Expression
    infection: bool | None = None

    @model_validator(mode="after")
    def _goes_somewhere(self) -> Flow:
        if self.source == self.target:
            raise ValueError("a flow needs 'from', 'to' or both, and they must differ")
        return self


class ModelKeys(Section):
    """The keys of `[model]` that need no space and no age."""

    compartments: list[str] = Field(min_length=1, max_length=MAX_COMPARTMENTS)
    infected: list[str]
    flows: list[Flow] = Field(default_factory=list, max_length=MAX_FLOWS)
    populations: dict[str, PopulationKeys] | None = Field(None, max_length=MAX_POPULATIONS)


@dataclass(frozen=True)
class ParsedFlow:
    """A flow between compartments as the model spells them; None is the outside world.

    Attributes:
        infection: Whether those who take it count as cases.
        where: The key of the rate.
    """

    source: str | None
    target: str | None
    rate: Formula
    infection: bool
    where: str


class CompartmentModel:
    """dC/dt = Σ rates of the flows into C − Σ rates of the flows out of C.

    Attributes:
        populations: The main one comes first.
        totals: The population that `N` and each `N_name` is the sum of. A parameter or a
            compartment of such a name takes its place.
        variables: What rates may hold of the state: the compartments and those totals.
        infected: Those listed and, after `parse_flows`, what they shed into an environment.
    """

    def __init__(
        self, keys: ModelKeys, parameter_names: Collection[str], reserved: Collection[str] = ()
    ) -> None:
        """`reserved` are the names that mean something else in the package."""
        self._flows = keys.flows
        self.compartments = list(keys.compartments)
        for name in self.compartments:
            check_identifier(name, "model.compartments")
            if name in ("t", *_OUTPUT_NAMES, *reserved):
                raise InputError(f"model.compartments: '{name}' already has a meaning.")
            if self.compartments.count(name) > 1:
                raise InputError(f"model.compartments: '{name}' is listed twice.")
        self.infected = self.find_all(keys.infected, "model.infected")
        self.populations = parse_populations(
            keys.populations or {}, self.compartments, self.infected
        )
        self._owners = {name: owner for owner in self.populations for name in owner.compartments}
        totals = {TOTAL: self.populations[0]}
        if keys.populations:
            totals |= {population.total_name: population for population in self.populations}
        taken = {*parameter_names, *self.compartments}
        self.totals = {name: owner for name, owner in totals.items() if name not in taken}
        self.variables = [*self.compartments, *self.totals]

    def population_of(self, compartment: str) -> Population:
        return self._owners[compartment]

    def find(self, name: str, where: str) -> str:
        return find_name(name, self.compartments, "compartment", where)

    def find_all(self, names: list[str], where: str) -> list[str]:
        return list(dict.fromkeys(self.find(name, where) for name in names))

    def parse_flows(
        self, parameters: Parameters, more_variables: Collection[str] = ()
    ) -> list[ParsedFlow]:
        """Parse the rates. A flow into infected hosts from elsewhere is an infection by default."""
        parsed = []
        for number, flow in enumerate(self._flows):
            where = f"model.flows.{number}"
            source = None if flow.source is None else self.find(flow.source, f"{where}.from")
            target = None if flow.target is None else self.find(flow.target, f"{where}.to")
            if source == target:
                raise InputError(f"{where}: 'from' and 'to' must differ.")
            where += ".rate"
            rate = parameters.formula(flow.rate, where, [*self.variables, *more_variables])
            parsed.append(ParsedFlow(source, target, rate, bool(flow.infection), where))
            self._refuse_unclear_total(parsed[-1])
        while shed := self._newly_shed(parsed):
            self.infected += shed
        ill = [name for name in self.infected if not self.population_of(name).environment]
        return [
            replace(flow, infection=flow.target in ill and flow.source not in ill)
            if written.infection is None
            else flow
            for flow, written in zip(parsed, self._flows, strict=True)
        ]

    def _newly_shed(self, flows: list[ParsedFlow]) -> list[str]:
        """Return the unlisted compartments of environments that the infected fill."""
        unlisted = [
            name
            for name in self.compartments
            if self.population_of(name).environment and name not in self.infected
        ]
        return [
            name
            for name in unlisted
            if any(stops_without(flow.rate, self.infected) for flow in flows if flow.target == name)
        ]

    def _refuse_unclear_total(self, flow: ParsedFlow) -> None:
        """In a flow among vectors alone, `N` could as well be meant as theirs."""
        main = self.populations[0]
        involved = {flow.source, flow.target, *flow.rate.names}
        if TOTAL in self.totals and TOTAL in involved and involved.isdisjoint(main.compartments):
            own = self.population_of(flow.target or flow.source or "")
            raise InputError(
                f"{flow.where}: it is not clear whose N this is. "
                f"Write {own.total_name} or {main.total_name}."
            )
