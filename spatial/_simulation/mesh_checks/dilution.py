"""Whether zones are large enough, and rasters whole enough, for their values to hold."""

import numpy as np

from spatial._domain.pixels import RasterFile
from spatial._scenario.parameters import PlaceLeaf, RasterLeaf
from spatial._solver.problem import Problem

# A zone is diluted if its neighbours have this much say in its values, and do move them this much.
_NEIGHBOURS_SAY, _MOVED = 0.2, 0.05
# A zone is a thin obstacle if this much of its nodes' ground lies outside it, as when it is one
# cell across, and its diffusion is below this share of the mean there.
_OUTSIDE, _SLOW = 0.35, 0.1
_MOST_NAMED = 5
_MOST_TIMES = 12
_LEAST_GAP = 1e-6


def dilution_warnings(problem: Problem) -> list[str]:
    """Name the zones in which a value for flows or events is mixed with others. Collective."""
    parameters = problem.model.parameters
    terms = [term.formula for term in problem.system.terms.values()]
    terms += [formula for event in problem.model.events for _, formula in event.formulas]
    warnings = []
    for name, leaf in parameters.leaves_in(terms).items():
        if isinstance(leaf, PlaceLeaf) and leaf.zones and (zones := _diluted(problem, name, leaf)):
            more = f" and {len(zones) - _MOST_NAMED:,} more" if len(zones) > _MOST_NAMED else ""
            warnings.append(
                f"{leaf.where}: the mesh is too coarse for the value given to hold in "
                f"{', '.join(zones[:_MOST_NAMED])}{more}: nodes on a zone's border mix it with "
                "the neighbours'. Lower mesh.size or raise mesh.refine, until such a zone is five "
                "cells across."
            )
    return warnings


def _diluted(problem: Problem, name: str, leaf: PlaceLeaf) -> list[str]:
    """Return the diluted zones, worst first, each with how far its value is moved."""
    parts, sites, where = problem.domain.parts, problem.nodes, leaf.where
    by_area = where in problem.density_tables
    share = parts.area_share if by_area else problem.start.people_shares
    weight = parts.area_share if by_area else parts.area_share * problem.start.everyone
    weight = weight * problem.domain.mass[parts.node]

    def by_zone(values: np.ndarray | float) -> np.ndarray:
        return np.bincount(parts.zone + 1, weight * values, len(sites.zone_names) + 1)[1:]

    total, foreign, nodes = problem.ranks.sum(
        [by_zone(1.0), by_zone(1 - share), np.diff(sites.zones.indptr)]
    )
    finder = sites.finder("zone")
    rows = [finder.row(zone, where) for zone in leaf.zones]
    found = [f"{finder.names[row]} (no cells)" for row in rows if not nodes[row]]
    small = [row for row in rows if foreign[row] > _NEIGHBOURS_SAY * total[row]]
    if not small:
        return found
    sums = np.zeros((2, len(finder.names)))
    with problem.ranks.together():
        mixed, given = problem.at_nodes.named(name, where), problem.at_parts.named(name, where)
        for time in mixed.sample_times(problem.model.end, _MOST_TIMES):
            at_node, at_part = mixed.at(time)[parts.node], given.at(time)
            sums[0] += by_zone(np.abs(at_node - at_part))
            sums[1] += by_zone(np.maximum(np.abs(at_node), np.abs(at_part)))
    moved, size = problem.ranks.sum(sums)
    off = {
        row: round(moved[row] / size[row], 2) for row in small if moved[row] > _MOVED * size[row]
    }
    worst_first = sorted(off, key=lambda row: -off[row])
    return found + [f"{finder.names[row]} (off by {off[row]:.0%})" for row in worst_first]


def thin_obstacle_warnings(problem: Problem) -> list[str]:
    """Name slow zones with no node inside, which people cross without the delay. Collective."""
    model, parts = problem.model, problem.domain.parts
    formulas = [part for item in model.mobilities.values() for part in item.coefficients]
    area = parts.area_share * problem.domain.mass[parts.node]
    names, warnings = problem.nodes.zone_names, []
    for name, leaf in model.parameters.leaves_in(formulas).items():
        if not (isinstance(leaf, PlaceLeaf) and leaf.zones):
            continue
        with problem.ranks.together():
            given = problem.at_parts.named(name, leaf.where).at(0.0)
        fields = 1.0, 1 - parts.area_share, given, parts.mean(given)[parts.node]
        total, outside, own, around = problem.ranks.sum(
            [np.bincount(parts.zone + 1, area * field, len(names) + 1)[1:] for field in fields]
        )
        thin = np.flatnonzero((outside > _OUTSIDE * total) & (own > 0) & (own < _SLOW * around))
        if len(thin):
            warnings.append(
                f"{leaf.where}: diffusion is slow in "
                f"{', '.join(names[row] for row in thin[:_MOST_NAMED])}, where the mesh is about "
                "one cell across. The steady flow through is right, but the first people cross "
                "too soon. Lower mesh.size there to a third of the zone's width."
            )
    return warnings


def raster_gap_warnings(problem: Problem) -> list[str]:
    """Tell of gaps in a raster that are too small to leave a node without data. Collective."""
    model, domain = problem.model, problem.domain
    formulas = [formula for _, formula in problem.formulas()]
    warnings = []
    for leaf in model.parameters.leaves_in(formulas).values():
        if isinstance(leaf, RasterLeaf) and leaf.source.missing is None:
            with problem.ranks.together():
                known = domain.parts.raster_on_nodes(RasterFile.of(leaf.source)).known
            gap, area = problem.ranks.sum([domain.mass @ (1 - known), domain.mass.sum()])
            if gap > _LEAST_GAP * area:
                warnings.append(
                    f"{leaf.where}: {leaf.source.raster} has no data on {gap:.3g} km² of the "
                    "region, which took the values beside it. Say what to use there, as in "
                    "missing = 0."
                )
    return warnings
