"""What simulation and analysis need of a model, and what they get from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from structured._rates.parameters import Parameters
from structured._transport.renewal import Renewal
from structured._types import Array


@dataclass(frozen=True)
class Frame:
    """The columns of `series.csv`, and the people in each cell, at one time."""

    columns: dict[str, float]
    people: dict[str, Array]

    def towards(self, later: Frame, share: float) -> Frame:
        """Interpolate linearly, which keeps signs, balances and second order."""

        def between(one: dict[str, Any], two: dict[str, Any]) -> dict[str, Any]:
            return {name: (1 - share) * one[name] + share * two[name] for name in one}

        return Frame(between(self.columns, later.columns), between(self.people, later.people))


@dataclass
class Ledger:
    """Counts events, and from them alone the population that there should be."""

    population: float
    minimum: float
    cases: float = 0.0
    deaths: float = 0.0
    outflow: float = 0.0

    def record(self, arrivals: float, deaths: float, outflow: float, cases: float) -> None:
        self.population += arrivals - deaths - outflow
        self.cases += cases
        self.deaths += deaths
        self.outflow += outflow

    def columns(self) -> dict[str, float]:
        return {"cases": self.cases, "deaths": self.deaths, "outflow": self.outflow}


class Stepper(Protocol):
    """`edges` are ages or loads. People beyond them, in an open end, count in totals only."""

    step: float
    edges: Array
    ledger: Ledger

    def advance(self, time: float) -> None: ...
    def observe(self, time: float) -> Frame: ...
    def population(self) -> float: ...


@dataclass(frozen=True)
class Equilibrium:
    """`floor` bounds the spectrum that belongs to those who never leave an open end.

    `growth_rate` is that of a small outbreak: an eigenvalue, where it is known already.
    """

    kind: str
    totals: dict[str, float]
    profiles: Callable[[Array], dict[str, Array]]
    linearisation: Renewal
    floor: float = float("-inf")
    details: dict[str, float] = field(default_factory=dict)
    growth_rate: float | None = None


@dataclass
class Findings:
    """Quantities by name. One that does not exist is None, and `why_not` says why."""

    values: dict[str, Any] = field(default_factory=dict)
    why_not: dict[str, str] = field(default_factory=dict)
    equilibria: list[Equilibrium] = field(default_factory=list)

    def absent(self, reason: str, *names: str) -> None:
        for name in names:
            self.values[name] = None
            self.why_not[name] = reason


class Steady(Protocol):
    """The equations that analysis solves, at one resolution."""

    can_refine: bool

    def reproduction_number(self) -> float | None: ...
    def findings(self) -> Findings: ...


class Model(Protocol):
    parameters: Parameters
    compartments: tuple[str, ...]
    notes: list[str]
    transit_time: float

    @property
    def fastest_rate(self) -> float: ...

    def with_parameters(self, parameters: Parameters) -> Model: ...
    def cost(self, step: float) -> tuple[float, float]:
        """Return the cells, and the rough nanoseconds of one step."""

    def profile_points(self, count: int) -> Array: ...
