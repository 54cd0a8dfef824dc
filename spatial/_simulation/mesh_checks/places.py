"""Whether the places of totals and commuting are the separate wholes that a modeller expects."""

import numpy as np

from spatial._scenario.gathered import Commute, Total
from spatial._solver.problem import Problem

_ROUNDING = 1e-9
# Towns are all that a map has if they hold this share of its people.
_NEARLY_ALL = 0.97


def place_warnings(problem: Problem) -> list[str]:
    """Collective."""
    system = problem.system
    mixing = {
        route.where: route.over for route in problem.inputs.gatherings if isinstance(route, Total)
    } | {
        route.travel.where: route.travel.place_kind
        for route in problem.inputs.gatherings
        if isinstance(route, Commute)
    }
    warnings = []
    by_zone = [where for where, kind in mixing.items() if kind == "zone"]
    if by_zone and (share := _on_shared_nodes(problem)) > 0:
        warnings.append(
            f"{', '.join(by_zone)}: zones that touch share the nodes of their border, where "
            f"{share:.1%} of the people live. Those mix in both, so infection passes between such "
            "zones even with no travel, and arrives too early where travel is weaker than that. "
            "A finer mesh only delays it."
        )
    by_town = [travel.where for travel in system.travels.values() if travel.place_kind == "town"]
    if by_town and (share := _townspeople_left_out(problem)) > 1 - _NEARLY_ALL:
        warnings.append(
            f"{', '.join(by_town)}: {share:.0%} of the towns' people live beyond their town's "
            "radius, and so never travel. R0 may be that of such a fringe. For places that "
            "travel as wholes, use zones."
        )
    return warnings


def _on_shared_nodes(problem: Problem) -> float:
    shares = problem.domain.parts.by_zone(problem.start.shares[problem.system.main.name])
    zones_at = np.bincount(shares.indices[shares.data > _ROUNDING], minlength=problem.domain.size)
    people = problem.inputs.people() * problem.domain.mass
    shared, everyone = problem.ranks.sum([people[zones_at > 1].sum(), people.sum()])
    return float(shared / everyone)


def _townspeople_left_out(problem: Problem) -> float:
    """Return 0 if there are country people too, of whom no one expects travel between towns."""
    domain, population = problem.domain, problem.nodes.population
    if population is None:
        return 0.0
    people = population * domain.mass
    in_towns = problem.nodes.shares("town", by_area=True) @ people
    inside, everyone = problem.ranks.sum([in_towns.sum(), people.sum()])
    listed = sum(town.population for town in domain.stored.towns)
    return float(1 - inside / everyone) if listed >= _NEARLY_ALL * everyone > 0 else 0.0
