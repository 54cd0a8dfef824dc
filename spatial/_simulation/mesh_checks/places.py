"""Whether the places of totals and commuting are the separate wholes that a modeller expects."""

from spatial._solver.problem import Problem

# Towns are all that a map has if they hold this share of its people.
_NEARLY_ALL = 0.97


def place_warnings(problem: Problem) -> list[str]:
    """Collective."""
    system = problem.system
    warnings = []
    by_town = [travel.where for travel in system.travels.values() if travel.place_kind == "town"]
    if by_town and (share := _townspeople_left_out(problem)) > 1 - _NEARLY_ALL:
        warnings.append(
            f"{', '.join(by_town)}: {share:.0%} of the towns' people live beyond their town's "
            "radius, and so never travel. R0 may be that of such a fringe. For places that "
            "travel as wholes, use zones."
        )
    return warnings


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
