"""Where infection outruns care, and condition (9) of Diallo, Koné and Pousin's Theorem 4.1.

Both come from the flows, linearised about the initial state with nobody infected. With one
infected compartment, dI/dt = (αS₀ − β)·I there: αS₀ is its new infections per head, and β the rest.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spatial._parallel.ranks import Ranks
from spatial._questions.analyse.disease_free import disease_free_state
from spatial._solver.linearisation import Invasion, local_growth
from spatial._solver.problem import Array, Problem

_MOST_TIMES = 2000


@dataclass(frozen=True)
class Extremes:
    """The worst values at each node over the run.

    Attributes:
        growth: The greatest local growth rate, αS₀ − β. Any model has one.
        infection, removal, transmission: The greatest αS₀, the least β and the least α. They are
            None if the infected have several compartments or cohorts.
    """

    people: Array
    growth: Array
    infection: Array | None = None
    removal: Array | None = None
    transmission: Array | None = None


def extremes(problem: Problem) -> Extremes:
    """Collective."""
    system, size = problem.system, problem.domain.size
    state = disease_free_state(problem, 0.0).initial
    people = state[system.main.rows].sum(axis=0)
    growth, infection = np.full(size, -np.inf), np.zeros(size)
    removal, transmission = np.full(size, np.inf), np.full(size, np.inf)
    sources = {flow.source for flow in system.flows if flow.infection > 0} - {None}
    susceptible = state[np.array(list(sources), dtype=int)].sum(axis=0)
    single = len(system.infected_rows) == 1
    with problem.ranks.together():
        for time in _times(problem):
            if not single:
                growth = np.maximum(growth, local_growth(problem, state, time, np.arange(size)))
                continue
            invasion = Invasion(problem, state, time)
            gain, net = (part.get((0, 0), 0.0) for part in (invasion.infections, invasion.jacobian))
            alpha = np.divide(gain, susceptible, np.full(size, np.inf), where=susceptible > 0)
            growth, infection = np.maximum(growth, net), np.maximum(infection, gain)
            removal, transmission = np.minimum(removal, gain - net), np.minimum(transmission, alpha)
    return Extremes(people, growth, *((infection, removal, transmission) if single else ()))


def _times(problem: Problem) -> list[float]:
    """Return the times at which to look at the coefficients: all that differ, if they only jump."""
    terms, end = problem.terms.values(), problem.model.end
    if all(term.stepwise for term in terms):
        return [0.0, *problem.breaks]
    spread = np.linspace(0, end, min(4 * len(problem.model.frame_times), _MOST_TIMES))
    just_before = np.array([*problem.breaks, end]) * (1 - 1e-9)
    return sorted({*spread[:-1], *problem.breaks, *just_before})


def regions(problem: Problem) -> list[tuple[str, str, NDArray[np.int64]]]:
    """Return the kind, name and nodes of each set O: everywhere, and each place without its rim."""
    sites = problem.domain.nodes
    found = [("region", "everywhere", np.arange(problem.domain.size))]
    for kind, names, shares in (
        ("town", sites.town_names, sites.towns),
        ("zone", sites.zone_names, sites.zones),
    ):
        rows = [shares[[row]] for row in range(len(names))]
        fullest = problem.ranks.max([row.data.max(initial=0) for row in rows])
        for name, row, full in zip(names, rows, fullest, strict=True):
            if full > 0:
                found.append((kind, name, row.indices[row.data >= full * (1 - 1e-9)]))
    return found


def evaluate(
    worst: Extremes, mass: Array, nodes: NDArray[np.int64], damping: float, ranks: Ranks
) -> dict[str, float | None]:
    """Evaluate max(αS₀)·exp(−α·η·I∞) − min β on some nodes; `damping` is η·I∞. Collective.

    The paper leaves open which α the exponent means. The least is the one that is safe.
    """

    def greatest(values: Array) -> float:
        return float(ranks.max(values[nodes].max(initial=-np.inf)))

    people = worst.people[nodes] * mass[nodes]
    exposed, everyone = ranks.sum([people[worst.growth[nodes] > 0].sum(), people.sum()])
    facts: dict[str, float | None] = {
        "share_at_risk": exposed / everyone if everyone else 0.0,
        "max_growth": greatest(worst.growth),
        **dict.fromkeys(["max_infection_rate", "min_care", "condition"]),
    }
    if worst.infection is None or worst.removal is None or worst.transmission is None:
        return facts
    infection, removal = greatest(worst.infection), 0 - greatest(-worst.removal)
    alpha = -greatest(-worst.transmission)
    damped = infection * math.exp(-alpha * damping) if math.isfinite(alpha) else infection
    return facts | {
        "max_infection_rate": infection,
        "min_care": removal,
        "condition": damped - removal,
    }
