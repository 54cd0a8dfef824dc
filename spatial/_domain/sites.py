"""Points at which coefficients are evaluated, and the towns and zones that they lie in."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from meshes._mesh import Town
from spatial._parallel.world import global_max

if TYPE_CHECKING:
    from spatial._domain.domain import Domain

Array = NDArray[np.float64]

# A town fades out between these multiples of its radius. With a sharp edge, its size would jump
# about as the mesh is refined.
_CORE, _RIM = 0.8, 1.2


@dataclass(frozen=True)
class Sites:
    """This rank's nodes or cell centres.

    Attributes:
        towns: The share of each site that belongs to each town, (towns, sites).
        zones: Likewise for zones. In both, a site's shares add up to at most 1.
    """

    points: Array
    population: Array | None
    towns: sparse.csr_array
    zones: sparse.csr_array
    town_names: list[str]
    zone_names: list[str]
    crs: str | None

    @classmethod
    def at_nodes(cls, domain: Domain) -> Sites:
        stored = domain.stored
        population = None
        if stored.has("population"):
            population = stored.array("population")[domain.node_ids]
        zones = sparse.csr_array((0, domain.size))
        if stored.zones:
            cell_zone = domain.cell_array("cell_zone")
            shares = [
                sparse.csr_array([domain.lumped(1.0 * (cell_zone == zone)) / domain.mass])
                for zone in range(len(stored.zones))
            ]
            zones = sparse.vstack(shares, format="csr")
        return cls._with_places(domain, domain.points, population, zones)

    @classmethod
    def at_cells(cls, domain: Domain) -> Sites:
        stored = domain.stored
        centres = domain.points_with_ghosts[domain.cell_dofs].mean(axis=1)
        population = None
        if stored.has("population"):
            at_nodes = stored.array("population")[domain.ids_with_ghosts]
            population = at_nodes[domain.cell_dofs].mean(axis=1)
        zones = sparse.csr_array((0, len(centres)))
        if stored.zones:
            cell_zone = domain.cell_array("cell_zone")
            cells = np.flatnonzero(cell_zone >= 0)
            entries = np.ones(len(cells)), (cell_zone[cells], cells)
            zones = sparse.csr_array(entries, shape=(len(stored.zones), len(centres)))
        return cls._with_places(domain, centres, population, zones)

    @classmethod
    def _with_places(
        cls, domain: Domain, points: Array, population: Array | None, zones: sparse.csr_array
    ) -> Sites:
        stored = domain.stored
        towns = _town_shares(stored.towns, points)
        names = _distinct([town.name for town in stored.towns])
        return cls(points, population, towns, zones, names, _distinct(stored.zones), stored.crs)

    def describe(self, index: int) -> str:
        position = zip("xyz", self.points[index], strict=False)
        return ", ".join(f"{axis} = {value:.6g}" for axis, value in position)


def _town_shares(towns: list[Town], points: Array) -> sparse.csr_array:
    """Collective. Where towns overlap, they share a site as their people do."""
    if not towns:
        return sparse.csr_array((0, len(points)))
    centres = np.array([(town.x, town.y) for town in towns])
    by_x = np.argsort(points[:, 0])
    x, y = points[by_x, 0], points[by_x, 1]

    def within(centre: Array, reach: float) -> tuple[NDArray[np.int64], Array]:
        strip = slice(*np.searchsorted(x, [centre[0] - reach, centre[0] + reach]))
        distance = np.hypot(x[strip] - centre[0], y[strip] - centre[1])
        return by_x[strip][distance < reach], distance[distance < reach]

    def nearest(reaches: Array) -> Array:
        pairs = zip(centres, reaches, strict=True)
        return -global_max([-within(*pair)[1].min(initial=np.inf) for pair in pairs])

    # A town smaller than the cells round it still owns its nearest site.
    radii = np.array([town.radius for town in towns], dtype=float)
    if (small := np.isinf(nearest(_CORE * radii))).any():
        radii[small] = nearest(np.where(small, np.inf, 0))[small] / _CORE + 1e-12
    members = [within(*pair)[0] for pair in zip(centres, _RIM * radii, strict=True)]
    town = np.repeat(np.arange(len(towns)), [len(sites) for sites in members])
    site = np.concatenate(members)
    distance = np.hypot(*(points[site, :2] - centres[town]).T) / radii[town]
    fade = np.clip((_RIM - distance) / (_RIM - _CORE), 1e-12, 1)
    reach = fade * fade * (3 - 2 * fade)
    people = np.array([max(town.population, 1.0) for town in towns])
    claim = reach * (people / radii**2)[town] * np.exp(-2 * distance**2)
    in_any_town = np.zeros(len(points))
    np.maximum.at(in_any_town, site, reach)
    shares = in_any_town[site] * claim / np.bincount(site, claim, len(points))[site]
    return sparse.csr_array((shares, (town, site)), shape=(len(towns), len(points)))


def _distinct(names: list[str]) -> list[str]:
    """Number the later of equal names: San, San (2)."""
    seen: dict[str, None] = {}
    for name in names:
        unique, number = name, 1
        while unique in seen:
            number += 1
            unique = f"{name} ({number})"
        seen[unique] = None
    return list(seen)
