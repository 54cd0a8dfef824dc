"""Which share of the people at each node travels with which town.

A town's own people spread as a Gaussian, of which 14% lie beyond its radius. They all travel with
it, and so does anyone else who lives within its disc.
"""

import math

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from meshes._mesh import Town
from spatial._domain.ground import corner_areas
from spatial._domain.store import StoredMesh
from spatial._domain.towns import Array, Indices, town_shares
from spatial._domain.ways import Ways

# At this many radii a town's Gaussian has fallen to 1e-14.
_REACH = 4
# A town's share of a node is left out below this. Towns that miss less of the people hold them all.
_NEGLIGIBLE = 1e-6


def townspeople_shares(stored: StoredMesh, ways: Ways) -> tuple[Indices, Indices, Array]:
    """Return lists of town, node and share, for the whole mesh."""
    town, node, share = town_shares(stored.towns, ways.to_nodes)
    if not stored.has("population"):
        return town, node, share
    own = _own_shares(stored, ways)
    others = np.maximum(1 - own.sum(axis=0), 0)
    shares = (own + sparse.coo_array((share * others[node], (town, node)), own.shape)).tocoo()
    return shares.row, shares.col, shares.data


def _own_shares(stored: StoredMesh, ways: Ways) -> sparse.coo_array:
    """Return the share of each node's population that is each town's own, (towns, nodes)."""
    points, cells, population = map(stored.array, ("points", "cells", "population"))
    mass = np.bincount(cells.ravel(), corner_areas(points, cells).ravel())
    spreads = [_own_density(town, ways, mass) for town in stored.towns]
    town = np.repeat(np.arange(len(spreads)), [len(nodes) for nodes, _ in spreads])
    node, density = map(np.concatenate, zip(*spreads, strict=True))
    everyone = np.maximum(np.bincount(node, density, len(mass)), population)
    kept = density > _NEGLIGIBLE * everyone[node]
    town, node, density = town[kept], node[kept], density[kept]

    listed = sum(town.population for town in stored.towns)
    if listed > 0 and math.isclose(listed, mass @ population, rel_tol=_NEGLIGIBLE):
        # However few are left out, they would be a place of their own, which could decide R₀.
        strays = np.setdiff1d(np.flatnonzero(population), node)
        peopled = np.flatnonzero([town.population for town in stored.towns])
        centres = KDTree([(stored.towns[k].x, stored.towns[k].y) for k in peopled])
        town = np.append(town, peopled[centres.query(points[strays])[1]])
        node, density = np.append(node, strays), np.append(density, population[strays])
        everyone = np.bincount(node, density)
    return sparse.coo_array((density / everyone[node], (town, node)), (len(spreads), len(mass)))


def _own_density(town: Town, ways: Ways, mass: Array) -> tuple[Indices, Array]:
    """Return the nodes round a town, and the density of its people as the mesher spreads them."""
    centre = np.array([town.x, town.y])
    # Measured from the nearest node, so that a town smaller than a cell does not underflow.
    nearest = ways.to_nodes(centre, 0)[1].min()
    nodes, distance = ways.to_nodes(centre, math.hypot(nearest, _REACH * town.radius))
    bell = np.exp(-2 * (distance**2 - distance.min() ** 2) / town.radius**2)
    return nodes, town.population * bell / (mass[nodes] @ bell)
