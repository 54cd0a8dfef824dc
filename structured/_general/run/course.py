"""What a run leaves in memory."""

from dataclasses import dataclass, field

import numpy as np

from structured._general.discrete.equations import Equations
from structured._types import Array


@dataclass
class Outcome:
    """What an event did."""

    times: int = 0
    people: float = 0.0
    lacking: float = 0.0


@dataclass
class Course:
    """The first axis of each array goes with `times`. Names may be those of all groups at once.

    Attributes:
        counts, rates: The people along each of the model's routes, so far and per unit of time.
        places: For the routes in `placed`, those so far as a density along the axis, if they
            pass through hazards or pulses: (times, placed, nodes).
        steps: The times between steps.
        trace: The totals at each of those: (steps, compartments).
        peaks: For each population, its most infected and their time.
    """

    equations: Equations
    times: Array
    states: Array
    counts: Array
    rates: Array
    placed: list[int]
    places: Array
    steps: Array
    trace: Array
    minimum: float
    peaks: list[tuple[float, float]]
    implicit: bool
    outcomes: dict[str, Outcome] = field(default_factory=dict)

    @property
    def totals(self) -> Array:
        return self.states @ self.equations.summing.T

    @property
    def balance_error(self) -> float:
        """The most by which a total differs from what its flows add up to, over its population."""
        model, totals = self.equations.model, self.totals
        gaps = np.abs(
            totals - totals[0] - (self.counts - self.counts[0]) @ self.equations.balance.T
        )
        populations = model.statement.plain.populations
        members = (np.isin(model.compartments, one.compartments) for one in populations)
        return max(
            float(gaps[:, own].max() / (self.trace[:, own].sum(axis=1).max() or 1))
            for own in members
        )

    def people(self, name: str, starts: Array | None = None) -> Array:
        """Return a compartment's total, or its people from each start to the next."""
        return self.equations.people(self.states, name, starts)

    def routes(self, source: str | None = None, target: str | None = None) -> list[int]:
        """Return the routes between two compartments; None stands for any."""
        statement = self.equations.model.statement
        sources, targets = (
            name and statement.expansion.each(name, name) for name in (source, target)
        )
        return [
            number
            for number, route in enumerate(statement.processes.routes)
            if (not sources or route.source in sources) and (not targets or route.target in targets)
        ]

    def flow(self, routes: list[int], starts: Array | None = None) -> Array:
        """Return the people so far along some routes, in all or by the band that they were in."""
        if starts is None:
            return self.counts[:, routes].sum(axis=1)
        return self.density_along(routes) @ self.equations.cells.bands(starts).T

    def density_along(self, routes: list[int]) -> Array:
        return self.places[:, [self.placed.index(route) for route in routes]].sum(axis=1)
