"""Putting the first infected people on the map."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from spatial._domain.domain import Domain
from spatial._scenario.event_keys import Spot
from spatial._scenario.model import Seeding

Array = NDArray[np.float64]

# The Gaussian is cut off at this many radii, where it has fallen to 1e-14.
_REACH = 4


@dataclass(frozen=True)
class Sown:
    """A seed as it was put in, with what its transpose needs.

    Attributes:
        source, target: Rows of the state.
        shape: The density of one more person.
        taken: The share of the source that went, at each node.
    """

    seeding: Seeding
    source: int | None
    target: int
    shape: Array
    taken: Array

    def transpose(self, gradient: Array, domain: Domain) -> Array:
        """Carry a gradient back in place. Return what adds up to that by the people. Collective."""
        worth = gradient[self.target] - (0 if self.source is None else gradient[self.source])
        by_people = domain.mass * self.shape * worth
        if self.source is not None:
            # The number is fixed, so one more who goes here is one fewer somewhere else.
            gradient[self.source] += self.taken * (worth - domain.ranks.sum(by_people.sum()))
        return by_people


def sow(
    seeding: Seeding,
    domain: Domain,
    state: Array,
    rows: Mapping[str, range],
    support: Array | float,
) -> Sown:
    """Put exactly the seed's people into a state. Collective.

    Their density is a Gaussian of deviation radius / 2 in the distance over land, times that of
    the seed's source, and times the `support` on which the compartment lives.
    """
    source = rows[seeding.source][0] if seeding.source else None
    target, available = rows[seeding.compartment][0], 1.0 if source is None else state[source]
    bell, radius = bell_round(seeding.seed, seeding.where, domain)
    bell *= support
    total = float(domain.ranks.sum(domain.mass @ (bell * available)))
    if total == 0 and seeding.people > 0:
        lacking = "no line passes" if source is None else f"nobody is in {seeding.source}"
        raise InputError(f"{seeding.where}: {lacking} near this seed.")
    shape = bell * available / (total or 1)
    density = shape * seeding.people
    if source is not None:
        if domain.ranks.max((density > available).any()):
            raise InputError(
                f"{seeding.where}.people: {seeding.people:g} is more than the {total:.4g} people "
                f"in {seeding.source} whom a radius of {radius:g} km reaches."
            )
        state[source] -= density
    state[target] += density
    return Sown(seeding, source, target, shape, bell * (seeding.people / (total or 1)))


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
