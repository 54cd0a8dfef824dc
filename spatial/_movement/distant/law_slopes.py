"""From the derivatives by the logarithms of a law's shares, to those by what places are like."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial.distance import cdist

from spatial._domain.places import Places
from spatial._movement.distant.laws import Array, rings


def gravity_back(
    places: Places, exponents: Mapping[str, float], shares: Array, by_log_shares: Array
) -> tuple[Array, Array]:
    """Return those by the logarithm of each place's people, and by its centre."""
    people, centres = places.people, places.centres
    if "origin" in exponents:
        by_weight = by_log_shares.sum() * people / (people.sum() or 1)
        by_log_weights = by_log_shares - by_weight[:, None] * shares
        by_log_people = (exponents["origin"] - 1) * by_log_weights.sum(axis=1)
        by_log_people -= by_weight * (shares.sum(axis=1) - 1)
    else:
        by_log_weights = by_log_shares - by_log_shares.sum(axis=1, keepdims=True) * shares
        by_log_people = np.zeros(len(people))
    by_log_people += exponents["destination"] * by_log_weights.sum(axis=0)
    squared = cdist(centres, centres, "sqeuclidean")
    pull = exponents["distance"] * (by_log_weights + by_log_weights.T)
    pull = np.divide(pull, squared, np.zeros_like(pull), where=squared > 0)
    return by_log_people, pull @ centres - pull.sum(axis=1, keepdims=True) * centres


def radiation_back(places: Places, shares: Array, by_log_shares: Array) -> Array:
    """Return those by the logarithm of each place's people. Distances count only by their order."""
    by_log_weights = by_log_shares - by_log_shares.sum(axis=1, keepdims=True) * shares
    by_people = np.zeros(len(shares))
    for origin, order, ring, within in rings(places):
        by_ring = np.bincount(ring, by_log_weights[origin, order])
        by_within = -(np.append(by_ring, 0) + np.append(0, by_ring)) / within
        from_here_out = np.cumsum(by_within[::-1])[::-1]
        by_people[origin] += from_here_out[0]
        by_people[order] += from_here_out[ring + 1]
    return by_log_weights.sum(axis=0) + places.people * by_people
