"""The surroundings of a town or a point, in which a seed or an event puts its people."""

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from spatial._domain.domain import Domain
from spatial._scenario.event_keys import Spot

Array = NDArray[np.float64]

# The Gaussian is cut off at this many radii, where it has fallen to 1e-14.
_REACH = 4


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
    centre = centre_of(seed, where, domain)
    if not domain.contains(centre):
        swapped, shown = centre[::-1], "(" + ", ".join(f"{value:g}" for value in centre) + ")"
        if seed.longitude is not None and seed.latitude is not None:
            swapped = plane_point(domain, seed.latitude, seed.longitude)
            shown = f"longitude {seed.longitude:g}, latitude {seed.latitude:g}"
        hint = " Are the coordinates swapped?" if domain.contains(swapped) else ""
        raise InputError(f"{where}: {shown} lies outside the region.{hint}")
    return centre, seed.radius


def centre_of(point: Spot, where: str, domain: Domain) -> Array:
    """Return where a spot that is no town lies, be that in the region or not."""
    if point.longitude is not None and point.latitude is not None:
        if domain.stored.crs is None:
            raise InputError(f"{where}: the mesh is in plane coordinates; give 'x' and 'y'.")
        centre = plane_point(domain, point.longitude, point.latitude)
        if not np.isfinite(centre).all():
            raise InputError(f"{where}: lies outside the region, on the far side of the Earth.")
        return centre
    centre = np.array([value for value in (point.x, point.y, point.z) if value is not None])
    if len(centre) != domain.dimension:
        raise InputError(f"{where}: this mesh needs {', '.join('xyz'[: domain.dimension])}.")
    return centre


def plane_point(domain: Domain, longitude: float, latitude: float) -> Array:
    from meshes._projection import to_plane

    assert domain.stored.crs is not None
    return np.array(to_plane(domain.stored.crs, longitude, latitude), dtype=float)
