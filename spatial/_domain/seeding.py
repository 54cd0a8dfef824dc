"""Putting the first infected people on the map."""

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from spatial._domain.domain import Domain
from spatial._scenario.event_keys import Spot
from spatial._scenario.model import Seeding

Array = NDArray[np.float64]

# The Gaussian is cut off at this many radii, where it has fallen to 1e-14.
_REACH = 4


def seed_density(
    seeding: Seeding, domain: Domain, available: Array | None, support: Array | float
) -> Array:
    """Return a density with exactly the seed's people. Collective.

    It is a Gaussian of deviation radius / 2 in the distance over land, times the density of those
    `available` to infect, and times the `support` on which the compartment lives.
    """
    shape, radius = bell_round(seeding.seed, seeding.where, domain)
    shape *= support
    if available is not None:
        shape *= available
    total = float(domain.ranks.sum(domain.mass @ shape))
    if seeding.people == 0:
        return np.zeros(domain.size)
    if total == 0:
        lacking = f"nobody is in {seeding.source}" if available is not None else "no line passes"
        raise InputError(f"{seeding.where}: {lacking} near this seed.")
    density = shape * (seeding.people / total)
    if available is not None and domain.ranks.max((density > available).any()):
        raise InputError(
            f"{seeding.where}.people: {seeding.people:g} is more than the {total:.4g} people in "
            f"{seeding.source} whom a radius of {radius:g} km reaches."
        )
    return density


def bell_round(spot: Spot, where: str, domain: Domain) -> tuple[Array, float]:
    """Return a seed's Gaussian, which is 1 at the nearest node, and its radius. Collective."""
    place = tuple(spot.spot.items())
    nodes, values, radius = domain.seed_places.get(place, lambda: _bell(spot, where, domain))
    bell = np.zeros(domain.size)
    bell[nodes] = values
    return bell, radius


def _bell(spot: Spot, where: str, domain: Domain) -> tuple[NDArray[np.int64], Array, float]:
    """Return the nodes round a seed, the Gaussian at them, and its radius."""
    centre, radius = _disc(spot, where, domain)
    nodes, distance = domain.overland(centre, _REACH * radius)
    # Measured from the nearest node, so that a seed smaller than a cell does not underflow.
    nearest = -domain.ranks.max(-distance.min(initial=np.inf))
    squared = (distance**2 - nearest**2) / radius**2
    return nodes, np.where(squared < _REACH**2, np.exp(-2 * squared), 0), radius


def _disc(seed: Spot, where: str, domain: Domain) -> tuple[Array, float]:
    stored = domain.stored
    if seed.town is not None:
        town = stored.towns[domain.town_names.row_or_host(seed.town, f"{where}.town")]
        return np.array([town.x, town.y]), seed.radius or town.radius
    assert seed.radius is not None
    if seed.longitude is not None and seed.latitude is not None:
        if stored.crs is None:
            raise InputError(f"{where}: the mesh is in plane coordinates; give 'x' and 'y'.")
        from meshes._projection import to_plane

        centre, swapped = (
            np.array(to_plane(stored.crs, *pair), dtype=float)
            for pair in ((seed.longitude, seed.latitude), (seed.latitude, seed.longitude))
        )
        shown = f"longitude {seed.longitude:g}, latitude {seed.latitude:g}"
    else:
        centre = np.array([value for value in (seed.x, seed.y, seed.z) if value is not None])
        if len(centre) != domain.dimension:
            raise InputError(f"{where}: this mesh needs {', '.join('xyz'[: domain.dimension])}.")
        swapped, shown = centre[::-1], "(" + ", ".join(f"{value:g}" for value in centre) + ")"
    if not domain.contains(centre):
        hint = " Are the coordinates swapped?" if domain.contains(swapped) else ""
        raise InputError(f"{where}: {shown} lies outside the region.{hint}")
    return centre, seed.radius
