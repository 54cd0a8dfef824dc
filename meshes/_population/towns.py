"""Towns as Gaussians."""

import numpy as np
from scipy.spatial import KDTree

from meshes._mesh import Town
from meshes._projection import Array

# Beyond this many radii a town's Gaussian is below 1e-31 of its peak.
_REACH = 6


def town_density(points: Array, weights: Array, towns: list[Town]) -> Array:
    """Return Σ P·exp(−2d²/r²)/Z, where each Z makes its town's lumped integral exactly P."""
    density = np.zeros(len(points))
    if not towns:
        return density
    tree = KDTree(points)
    for town in towns:
        nearest = tree.query((town.x, town.y))[0]
        near = tree.query_ball_point((town.x, town.y), 1.001 * nearest + _REACH * town.radius)
        squares = ((points[near] - (town.x, town.y)) ** 2).sum(axis=1)
        # Measured from the nearest node, so that a town smaller than its cell does not vanish.
        bell = np.exp(-2 * (squares - squares.min()) / town.radius**2)
        density[near] += town.population * bell / (weights[near] @ bell)
    return density
