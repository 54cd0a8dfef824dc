"""The gravity and radiation laws: where those who travel go, from places' people and distances.

Each gives a matrix with a row for each origin. Places where nobody lives neither send nor draw.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from epifield._errors import InputError
from spatial._domain.places import Places

Array = NDArray[np.float64]

# Distances that differ by less than this share of the greatest are the same.
_SAME_DISTANCE = 1e-9


class Gravity:
    """Shares that go as Nⱼ^destination / dᵢⱼ^distance, and add up to 1 for each origin.

    With an `origin` exponent they have the factor Nᵢ^(origin − 1) too, and add up to 1 only in the
    mean over all people.
    """

    def __init__(self, places: Places, exponents: Mapping[str, float], where: str) -> None:
        self._people, self._by_origin = places.people, "origin" in exponents
        self._centres, inhabited = places.centres, places.people > 0
        self._linked = np.outer(inhabited, inhabited) & ~np.eye(len(inhabited), dtype=bool)
        distances = cdist(self._centres, self._centres)
        together = self._linked & (distances <= _SAME_DISTANCE * distances.max())
        for one, other in np.argwhere(together)[:1]:
            raise InputError(
                f"{where}.law: {places.names[one]} and {places.names[other]} have the same "
                "centre, so gravity between them has no limit. Give the journeys as a table."
            )
        logarithm = self._combined({**exponents, "origin": exponents.get("origin", 1) - 1})
        logarithm[~self._linked] = -np.inf
        greatest = logarithm.max(axis=None if self._by_origin else 1, keepdims=True)
        weights = np.exp(logarithm - np.nan_to_num(greatest, neginf=0))
        total = self._mean_total(weights)
        self.shares = weights / np.where(total > 0, total, 1)

    def slope(self, slopes: Mapping[str, float]) -> Array:
        """Return the derivative of the shares by a parameter, given those of the exponents."""
        change = self.shares * self._combined(slopes)
        return change - self.shares * self._mean_total(change)

    def _combined(self, factors: Mapping[str, float]) -> Array:
        """Return origin·ln Nᵢ + destination·ln Nⱼ − distance·ln dᵢⱼ."""
        log_people = np.log(np.where(self._people > 0, self._people, 1))
        log_distances = np.log(np.where(self._linked, cdist(self._centres, self._centres), 1))
        of_origins = factors.get("origin", 0) * log_people[:, None]
        return (
            of_origins + factors["destination"] * log_people - factors["distance"] * log_distances
        )

    def _mean_total(self, weights: Array) -> Array:
        totals = weights.sum(axis=1, keepdims=True)
        return self._people @ totals / (self._people.sum() or 1) if self._by_origin else totals


def radiation(places: Places) -> Array:
    """Return shares that go as Nᵢ·Nⱼ / ((Nᵢ + s)·(Nᵢ + s + Nⱼ)), and add up to 1 for each origin.

    s counts the people who live nearer to i than j is. Places at one distance count as one, and
    share its travellers by their people, so their order does not matter.
    """
    people = places.people
    shares = np.zeros((len(people), len(people)))
    for origin, order, ring, within in rings(places):
        weights = people[order] / within[ring] / within[ring + 1]
        shares[origin, order] = weights / weights.sum()
    return shares


def rings(places: Places) -> Iterator[tuple[int, NDArray[np.int64], NDArray[np.int64], Array]]:
    """Yield each origin that has anywhere to go, and the other places from the nearest on.

    With them come the ring of equal distance of each, and the people inside each ring and in all.
    """
    people, distances = places.people, cdist(places.centres, places.centres)
    slack = _SAME_DISTANCE * distances.max()
    for origin in np.flatnonzero(people > 0).tolist():
        order = np.argsort(distances[origin])
        order = order[order != origin]
        if people[order].any():
            ring = np.append(0, np.cumsum(np.diff(distances[origin, order]) > slack))
            within = people[origin] + np.append(0, np.cumsum(np.bincount(ring, people[order])))
            yield origin, order, ring, within
