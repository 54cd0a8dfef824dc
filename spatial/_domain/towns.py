"""Which share of each node or cell belongs to which town."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from meshes._mesh import Town

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

# A town fades out between these multiples of its radius. With a sharp edge, its size would jump
# about as the mesh is refined.
_CORE, _RIM = 0.8, 1.2


def town_shares(
    towns: Sequence[Town], within: Callable[[Array, float], tuple[Indices, Array]]
) -> tuple[Indices, Indices, Array]:
    """Return lists of town, site and share. Towns that overlap share a site as their people do.

    `within` gives the sites within a reach of a point, or some near it, and their distances.
    """
    discs = [_disc(town, within) for town in towns]
    town = np.repeat(np.arange(len(towns)), [len(sites) for sites, _, _ in discs])
    site = np.concatenate([sites for sites, _, _ in discs])
    radii = np.array([radius for _, _, radius in discs])
    distance = np.concatenate([distances for _, distances, _ in discs]) / radii[town]
    fade = np.clip((_RIM - distance) / (_RIM - _CORE), 1e-12, 1)
    reach = fade * fade * (3 - 2 * fade)
    people = np.array([max(town.population, 1.0) for town in towns])
    claim = reach * (people / radii**2)[town] * np.exp(-2 * distance**2)
    in_any_town = np.zeros(site.max() + 1)
    np.maximum.at(in_any_town, site, reach)
    return town, site, in_any_town[site] * claim / np.bincount(site, claim)[site]


def _disc(
    town: Town, within: Callable[[Array, float], tuple[Indices, Array]]
) -> tuple[Indices, Array, float]:
    centre, radius = np.array([town.x, town.y]), town.radius
    sites, distance = within(centre, _RIM * radius)
    if distance.min() >= _CORE * radius:
        # A town smaller than the cells round it still owns its nearest site.
        sites, distance = within(centre, _RIM / _CORE * distance.min())
        radius = distance.min() / _CORE + 1e-12
    inside = distance < _RIM * radius
    return sites[inside], distance[inside], radius
