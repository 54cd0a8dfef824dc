"""Whether the mesh was fine enough, and fitted the tensor, where the cases arose."""

import math

import numpy as np
from numpy.typing import NDArray

from spatial._movement.area_diffusion import AreaDiffusion
from spatial._parallel.ranks import Ranks
from spatial._simulation.mesh_checks.dilution import (
    dilution_warnings,
    raster_gap_warnings,
    thin_obstacle_warnings,
)
from spatial._simulation.mesh_checks.drift import carriers_of, drift_warnings
from spatial._simulation.mesh_checks.missed import missed_formula_warnings
from spatial._simulation.mesh_checks.noise import fine_noise_warnings
from spatial._simulation.mesh_checks.reach import reach_warnings
from spatial._solver.linearisation import local_growth
from spatial._solver.problem import Problem

Array = NDArray[np.float64]

_LIMIT = 0.02
# There is a front if some place starts with less than this share of the greatest infection.
_UNINFECTED = 0.01
# The growth rate is sampled at about so many nodes, divided by the entries of its matrix.
_SAMPLE_ENTRIES = 20_000


def mesh_warnings(
    problem: Problem, start: Array, state: Array
) -> tuple[dict[str, float], list[str]]:
    """Return estimates of the mesh's errors, and a warning for each above 2%. Collective."""
    system, domain = problem.system, problem.domain
    counted = next(filter(system.has_cases, system.by_population), system.main)
    cases = np.abs(state[counted.cases_row]) * domain.mass
    emptying = np.zeros(domain.size)
    for diffusion in _area_diffusions(problem):
        for time in (0.0, problem.model.end):
            operator, factor = diffusion.operator(time)
            if diffusion.rows[0] in system.infected_rows:
                emptying = np.maximum(emptying, factor * operator.network.rates)
    healthy = start.copy()  # The leading edge moves as it would with nobody infected.
    healthy[system.infected_rows] = 0
    for carrier in carriers_of(problem):
        if carrier.rows[0] in system.infected_rows and not carrier.ground.lines:
            for time in (0.0, problem.model.end):
                rates = carrier.rates(healthy, time)
                by_diffusion = rates.links.network.row_sums(rates.on_links(carrier.law.diffusing))
                emptying = np.maximum(emptying, by_diffusion / domain.mass)
    estimates = {"added_diffusion": added_diffusion(problem, cases)}
    if system.infected and _has_front(problem, start):
        estimates["front_speed_error"] = _speed_error(problem, start, emptying, cases)
    warnings = []
    if (error := estimates.get("front_speed_error", 0)) > _LIMIT:
        warnings.append(
            f"The mesh is too coarse for this front, which may run about {error:.0%} too fast. "
            f"Multiply mesh.refine by {math.ceil(math.sqrt(error / _LIMIT))} or more, "
            "and confirm with --check-convergence."
        )
    warnings += drift_warnings(problem, [start, state], np.abs(state[counted.cases_row]))
    warnings += reach_warnings(problem, cases)
    return estimates, warnings + fit_warnings(problem, estimates["added_diffusion"])


def added_diffusion(problem: Problem, cases: Array) -> float:
    """Return the share that positivity adds to diffusion, where the cases are. Collective."""
    added = np.zeros(problem.domain.size)
    for diffusion in _area_diffusions(problem):
        for time in (0.0, problem.model.end):
            operator, _ = diffusion.operator(time)
            if operator.added_diffusion is not None:
                added = np.maximum(added, operator.added_diffusion)
    for carrier in carriers_of(problem):
        for time in (0.0, problem.model.end):
            if (of_links := carrier.ground.links(time).added_diffusion) is not None:
                added = np.maximum(added, of_links)
    return _mean(
        added,
        np.where(problem.ranks.sum(cases.sum()) > 0, cases, problem.domain.mass),
        problem.ranks,
    )


def fit_warnings(problem: Problem, added: float) -> list[str]:
    """Say where the mesh does not fit the tensor, the formulas, zones or rasters. Collective."""
    warnings = []
    if added > _LIMIT:
        warnings.append(
            "The mesh does not fit the diffusion tensor: keeping densities positive added "
            f"{added:.0%} to the least diffusion, and refining may not mend that. A mesh made "
            "here fits one tensor, and a ready mesh is used as it is."
        )
    for check in (
        missed_formula_warnings,
        fine_noise_warnings,
        dilution_warnings,
        thin_obstacle_warnings,
        raster_gap_warnings,
    ):
        warnings += check(problem)
    return warnings


def _area_diffusions(problem: Problem) -> list[AreaDiffusion]:
    return [movement for movement in problem.movements if isinstance(movement, AreaDiffusion)]


def _has_front(problem: Problem, start: Array) -> bool:
    infected = start[problem.system.infected_rows].sum(axis=0)
    most, minus_least = problem.ranks.max([infected.max(initial=0), -infected.min(initial=np.inf)])
    return bool(-minus_least <= _UNINFECTED * most)


def _speed_error(problem: Problem, start: Array, emptying: Array, cases: Array) -> float:
    """A front with growth rate r is too fast by r·h²/(24·D) in 1-D, and r·h²/(32·D) on triangles.

    A node that empties at the rate λ has h²/D = 2·dimension/λ.
    """
    domain, end = problem.domain, problem.model.end
    sample = max(_SAMPLE_ENTRIES // len(problem.system.infected_rows) ** 2, 50)
    stride = domain.stored.nodes // sample + 1
    nodes = np.flatnonzero((domain.node_ids % stride == 0) & (emptying > 0) & (cases > 0))
    steady = all(term.steady for term in problem.terms.values())
    times = [0.0] if steady else np.linspace(0, end, 5)
    growth = np.max([local_growth(problem, start, time, nodes) for time in times], axis=0)
    squared = np.maximum(growth, 0) * 2 * domain.dimension / emptying[nodes]
    return _mean(squared / (24 if domain.dimension == 1 else 32), cases[nodes], domain.ranks)


def _mean(values: Array, weights: Array, ranks: Ranks) -> float:
    total, weight = ranks.sum([values @ weights, weights.sum()])
    return float(total / weight) if weight > 0 else 0.0
