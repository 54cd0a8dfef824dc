"""Whether the mesh is so coarse for a drift that keeping densities positive smears it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from spatial._movement.transport.carrier import Carrier
from spatial._movement.transport.movement import Transport
from spatial._simulation.mesh_checks.worst_group import of_worst_group
from spatial._solver.problem import Problem

Array = NDArray[np.float64]

_LIMIT = 0.02
# Differences below this share of the density are rounding errors, or no gradient worth the name.
_EVEN = 1e-6
_TIMES = 5
# The added diffusion is a share Péclet⁴/64 of the true one, so it is under the limit at this one.
_PECLET_AT_LIMIT = 1.0
_MOST_REFINEMENT = 100


def carriers_of(problem: Problem) -> Iterator[Carrier]:
    for movement in problem.movements:
        if isinstance(movement, Transport):
            yield from movement.carriers


def drift_warnings(problem: Problem, states: Sequence[Array], pattern: Array) -> list[str]:
    """Warn of each compartment whose flux the added diffusion changes by over 2%. Collective.

    Args:
        states: Some that the run had. Each is tried at several times.
        pattern: A density that stands for where the infected were, such as that of the cases.
    """
    warnings = []
    for carrier in carriers_of(problem):
        name = carrier.compartment
        if not problem.model.transports[name].drifts:
            continue
        steady = all(coefficient.steady for coefficient in carrier.of_matrix)
        times = [0.0] if steady else np.linspace(0, problem.model.end, _TIMES).tolist()
        patterns = [pattern] if name in problem.system.infected else []
        share = max(
            _added_share(carrier, state, time, [problem.per_area(state, name), *patterns])
            for state in states
            for time in times
        )
        if share > _LIMIT:
            warnings.append(_warning(name, share))
    return of_worst_group(warnings, problem.system)


def _added_share(carrier: Carrier, state: Array, time: float, densities: list[Array]) -> float:
    """Return the flux by the added diffusion over that by the true one, at worst of `densities`."""
    rates, law = carrier.rates(state, time), carrier.law
    network, lines = rates.links.network, carrier.ground.lines
    added, diffusing = (rates.on_links(formula) for formula in (law.added, law.diffusing))
    shares = [0.0]
    for density in densities:
        u = density * lines.inverse if lines else density
        here, there = u[network.rows], network.at_columns(u)
        difference = np.abs(there - here)
        difference *= difference > _EVEN * np.maximum(here, there)
        by_added, by_true = carrier.ranks.sum([added @ difference, diffusing @ difference])
        if by_added > 0:
            shares.append(by_added / by_true if by_true > 0 else math.inf)
    return max(shares)


def _warning(name: str, share: float) -> str:
    # The Péclet number at which one link would add this share.
    peclet = 2 * ((1 + share) ** 4 - 1) ** 0.25 if share < _MOST_REFINEMENT else math.inf
    start = f"The mesh is too coarse for the drift of {name}: keeping densities positive"
    if peclet > _MOST_REFINEMENT:
        return (
            f"{start} spreads it as a diffusion of about half the speed times the size of a cell "
            "would, which is far more than its own. Confirm with --check-convergence."
        )
    return (
        f"{start} added {share:.0%} to its diffusion. Multiply mesh.refine by "
        f"{math.ceil(peclet / _PECLET_AT_LIMIT)} or more, and confirm with --check-convergence."
    )
