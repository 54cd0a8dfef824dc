"""The way along the lines to an outlet, which tells upstream from downstream."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from epifield._errors import InputError
from spatial._domain.domain import Domain, Lines
from spatial._movement.interface import Array
from spatial._scenario.drift_keys import Outlet


def way_to_outlet(domain: Domain, lines: Lines, outlet: Outlet, where: str) -> Array:
    """Return the km from each of this rank's nodes, and 0 off the lines. It does not communicate.

    Each connected piece of the lines leads to its own node that is nearest to the outlet.
    """
    ids, ends = np.unique(lines.edges, return_inverse=True)
    # A barrier cuts a line, and leaves two nodes at one point.
    points, point = np.unique(domain.stored.array("points")[ids], return_inverse=True, axis=0)
    point = point.ravel()
    pairs = tuple(point[ends.reshape(lines.edges.shape)].T)
    graph = sparse.csr_array((domain.facet_sizes(lines.edges), pairs), (len(points),) * 2)
    _, piece = connected_components(graph, directed=False)
    by_distance = np.argsort(np.hypot(*(points - _position(domain, outlet, where)).T), stable=True)
    _, nearest = np.unique(piece[by_distance], return_index=True)
    way = dijkstra(graph, directed=False, indices=by_distance[nearest], min_only=True)[point]
    local, at_nodes = domain.local_index(ids), np.zeros(domain.size)
    at_nodes[local[local >= 0]] = way[local >= 0]
    return at_nodes


def _position(domain: Domain, outlet: Outlet, where: str) -> Array:
    stored = domain.stored
    if outlet.town is not None:
        town = stored.towns[domain.town_names.row_or_host(outlet.town, f"{where}.town")]
        return np.array([town.x, town.y])
    if outlet.longitude is None or outlet.latitude is None:
        return np.array([outlet.x, outlet.y])
    if stored.crs is None:
        raise InputError(f"{where}: the mesh is in plane coordinates; give 'x' and 'y'.")
    from meshes._projection import to_plane

    position = np.array(to_plane(stored.crs, outlet.longitude, outlet.latitude), dtype=float)
    if not np.isfinite(position).all():
        raise InputError(f"{where}: lies too far from the region to be on its map.")
    return position
