"""Compartments and the flows between them: the keys of `[model]`, and what they mean."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from pydantic import Field, model_validator

from epifield._errors import InputError
from epifield._formula import Formula, check_identifier
from epifield._model.parameters import Parameters
from epifield._model.values import Expression
from epifield._scenario import Section
from epifield._text import find_name

MAX_COMPARTMENTS = 400
MAX_FLOWS = 2000
TOTAL = "N"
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
        variables: What rates may hold of the state: the compartments and their sum `N`, unless a
            parameter or a compartment has that name.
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
        self.variables = list(self.compartments)
        if TOTAL not in parameter_names and TOTAL not in self.compartments:
            self.variables.append(TOTAL)

    def find(self, name: str, where: str) -> str:
        return find_name(name, self.compartments, "compartment", where)

    def find_all(self, names: list[str], where: str) -> list[str]:
        return list(dict.fromkeys(self.find(name, where) for name in names))

    def parse_flows(
        self, parameters: Parameters, more_variables: Collection[str] = ()
    ) -> list[ParsedFlow]:
        """Parse the rates. A flow into the infected from elsewhere is an infection by default."""
        parsed = []
        for number, flow in enumerate(self._flows):
            where = f"model.flows.{number}"
            source = None if flow.source is None else self.find(flow.source, f"{where}.from")
            target = None if flow.target is None else self.find(flow.target, f"{where}.to")
            if source == target:
                raise InputError(f"{where}: 'from' and 'to' must differ.")
            infection = flow.infection
            if infection is None:
                infection = target in self.infected and source not in self.infected
            where += ".rate"
            rate = parameters.formula(flow.rate, where, [*self.variables, *more_variables])
            parsed.append(ParsedFlow(source, target, rate, infection, where))
        return parsed
