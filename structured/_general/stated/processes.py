"""The few kinds of process that every flow, contact and event comes to.

Given the *environment*, which is the compartments without structure and some integrals over
those with it, the densities obey a linear equation. Runs and analysis both rest on that.
"""

from dataclasses import dataclass, field

from epifield._formula import Formula
from epifield._model.mixing import Mixing
from structured._types import Array

STRENGTH = "_strength"
"""A factor on all new infections: 1, unless an analysis varies it."""


@dataclass(frozen=True)
class Route:
    """What people are counted along. None is the outside world, and `key` the scenario's."""

    source: str | None
    target: str | None
    infection: bool
    key: str


@dataclass(frozen=True)
class Hazard:
    """Each in `source` leaves at `rate`, and keeps their place on the axis in `target`.

    Without a source, `rate` is a density of arrivals.
    """

    source: str | None
    target: str | None
    rate: Formula
    route: int


@dataclass(frozen=True)
class Lump:
    """`rate` people in all. In a structured target they start at `entry`, by default the start.

    It has no `route` if it carries on those whom another process has taken and counted.
    """

    source: str | None
    target: str | None
    rate: Formula
    entry: Formula | None
    route: int | None
    where: str


@dataclass(frozen=True)
class Crossing:
    """A share of those who reach `position` leave. `name` stands for their number per time."""

    position: Formula
    source: str
    target: str | None
    share: Formula
    route: int
    name: str


@dataclass(frozen=True, eq=False)
class Integral:
    """Σ ∫weight·density, over all of the axis or over each band, plus a `rest` without structure.

    One that is `at_start` keeps its initial value.
    """

    name: str
    weights: dict[str, Formula]
    starts: Array | None = None
    at_start: bool = False
    rest: Formula | None = None


@dataclass(frozen=True)
class MixedTerm:
    """`amounts` and `sizes` name integrals by the bands of the matrix."""

    matrix: Mixing
    weight: Formula
    amounts: str
    sizes: str


@dataclass(frozen=True)
class Mixture:
    """A contact by age: Σ weight · matrix · (amounts / sizes)."""

    name: str
    terms: list[MixedTerm]
    reciprocal: bool | None


@dataclass
class Processes:
    """`gatherings` are each after those that they hold. `growth` is by structured compartment."""

    routes: list[Route] = field(default_factory=list)
    hazards: list[Hazard] = field(default_factory=list)
    lumps: list[Lump] = field(default_factory=list)
    crossings: list[Crossing] = field(default_factory=list)
    gatherings: list[Integral | Mixture] = field(default_factory=list)
    growth: dict[str, Formula] = field(default_factory=dict)

    def add_route(self, route: Route) -> int:
        self.routes.append(route)
        return len(self.routes) - 1

    def formulas(self) -> list[Formula]:
        """Return all that a step evaluates."""
        found = [*self.growth.values(), *(one.share for one in self.crossings)]
        found += [one.rate for one in self.hazards] + [one.rate for one in self.lumps]
        for one in self.gatherings:
            if isinstance(one, Mixture):
                found += [term.weight for term in one.terms]
            else:
                found += [*one.weights.values(), *([one.rest] if one.rest else [])]
        return found
