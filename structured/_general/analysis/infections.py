"""Who is infected, and how fast, in a given state."""

from dataclasses import dataclass

import numpy as np

from structured._general.analysis.steady import Point
from structured._types import Array


@dataclass(frozen=True)
class Infections:
    """Those of the main population, or of some of its groups.

    Attributes:
        incidence, susceptible: In all. The susceptible are all whom some infection takes from.
        by_node, susceptible_by_node: The same as densities, where they have a place on the axis.
        hazard: The force of infection, if all kinds of susceptible were equally many.
    """

    incidence: float
    susceptible: float
    by_node: Array
    susceptible_by_node: Array
    hazard: Array
    mean_place: float | None

    @property
    def force(self) -> float | None:
        return self.incidence / self.susceptible if self.susceptible > 0 else None


def infections_at(point: Point, compartments: tuple[str, ...]) -> Infections:
    equations, model = point.equations, point.equations.model
    rates = equations.rates(0.0, point.state, point.environment)
    routes, cells = model.processes.routes, equations.cells
    chosen = [k for k, one in enumerate(routes) if one.infection and one.source in compartments]
    sources = {str(routes[number].source) for number in chosen}
    counting = equations.counting[chosen].sum(axis=0)
    by_node = counting[: len(rates.flux)] @ rates.flux
    susceptible = np.isin(model.statement.structured, list(sources)) @ equations.densities(
        point.state
    )
    placed = float(by_node @ cells.weights)
    return Infections(
        float(counting @ rates.counts),
        float(
            sum(
                total
                for name, total in zip(model.compartments, point.totals, strict=True)
                if name in sources
            )
        ),
        by_node,
        susceptible,
        counting[: len(rates.flux)] @ rates.hazards / max(len(sources), 1),
        float((cells.nodes * by_node) @ cells.weights) / placed if placed > 0 else None,
    )
