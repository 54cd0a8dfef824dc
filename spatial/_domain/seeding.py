"""Putting the first infected people on the map."""

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from spatial._domain.domain import Domain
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
    place = tuple(value for key, value in seeding.seed if key not in ("people", "compartment"))
    nodes, bell, radius = domain.seed_places.get(place, lambda: _bell(seeding, domain))
    shape = np.zeros(domain.size)
    shape[nodes] = bell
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


def _bell(seeding: Seeding, domain: Domain) -> tuple[NDArray[np.int64], Array, float]:
    """Return the nodes round a seed, the Gaussian at them, and its radius."""
    centre, radius = _disc(seeding, domain)
    nodes, distance = domain.overland(centre, _REACH * radius)
    # Measured from the nearest node, so that a seed smaller than a cell does not underflow.
    nearest = -domain.ranks.max(-distance.min(initial=np.inf))
    squared = (distance**2 - nearest**2) / radius**2
    return nodes, np.where(squared < _REACH**2, np.exp(-2 * squared), 0), radius


def _disc(seeding: Seeding, domain: Domain) -> tuple[Array, float]:
    seed, where, stored = seeding.seed, seeding.where, domain.stored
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
