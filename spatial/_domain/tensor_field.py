"""A tensor whose shape varies in space, as a function that the mesher can ask at any points."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from spatial._domain.coefficients import Evaluator
from spatial._domain.domain import Domain
from spatial._domain.parts import as_plane_points
from spatial._domain.pixels import RasterFile, RasterMeans, means_over
from spatial._domain.sites import Sites
from spatial._scenario.mesh_fit import LEAST_EIGENVALUE, MeshFit
from spatial._scenario.parameters import RasterLeaf
from spatial._scenario.probe import at_time

Array = NDArray[np.float64]
TensorField = Callable[[Array], Array]


def tensor_field(fit: MeshFit, first_mesh: Callable[[], Domain]) -> TensorField:
    """Return a function for rank 0, from points (n, 2) to tensors (n, 2, 2). Collective.

    Args:
        first_mesh: Gives a mesh of the region, if one is needed to tell the place of a point.
    """
    time, parameters = fit.time or 0.0, fit.parameters
    entries = [at_time(entry, parameters, time) for entry in fit.mobility.entries]

    def from_coordinates(points: Array) -> Array:
        values = parameters.numbers | {"x": points[:, 0], "y": points[:, 1]}
        return _definite([entry.evaluate(values) for entry in entries], len(points))

    if all(entry.names <= {"x", "y", *parameters.numbers} for entry in entries):
        return from_coordinates
    sites_at = _locator(first_mesh())
    sources = [leaf.source for leaf in parameters.leaves.values() if isinstance(leaf, RasterLeaf)]
    with_gaps = {RasterFile.of(source) for source in sources if source.missing is None}

    def from_places(points: Array) -> Array:
        def raster_values(file: RasterFile) -> RasterMeans:
            found = means_over(file, sites.crs, as_plane_points(points))
            if file not in with_gaps:
                return found
            # A gap is a fault only where the solver needs a value.
            return RasterMeans(np.where(found.known > 0, found.mean, np.nan), np.ones(len(points)))

        sites = replace(sites_at(points), raster_means=raster_values)
        evaluator = Evaluator(parameters, lambda: sites, time)
        values = [evaluator.coefficient(entry, fit.mobility.where).at(time) for entry in entries]
        return _definite(values, len(points))

    return from_places


def _locator(domain: Domain) -> Callable[[Array], Sites]:
    """Give each point the places of its cell, or of the nearest if it is outside. Collective."""
    import shapely

    own = replace(
        domain.cells, zone_people=None, raster_means=None, corner_means=None, node_ids=None
    )
    parts = domain.ranks.comm.gather((own, domain.points_with_ghosts[domain.cell_dofs])) or []
    if not parts:
        return lambda _: own
    cells, corners = zip(*parts, strict=True)
    tree = shapely.STRtree(shapely.polygons(np.concatenate(corners)))
    towns = sparse.hstack([part.towns for part in cells], format="csc")
    zones = sparse.hstack([part.zones for part in cells], format="csc")
    people = None if own.population is None else np.concatenate([p.population for p in cells])

    def sites_at(points: Array) -> Sites:
        spots, cell = shapely.points(points), np.full(len(points), -1)
        inside, containing = tree.query(spots, "intersects")
        cell[inside] = containing
        cell[cell < 0] = tree.nearest(spots[cell < 0])
        return replace(
            own,
            points=points,
            population=None if people is None else people[cell],
            towns=towns[:, cell].tocsr(),
            zones=zones[:, cell].tocsr(),
        )

    return sites_at


def _definite(entries: Sequence[Any], count: int) -> Array:
    """Return tensors of greatest eigenvalue 1, and the identity where there is no valid one.

    The mesher may ask outside the region. Inside it, the solver refuses a tensor that is not valid.
    """
    tensors = np.stack([np.broadcast_to(entry, count) for entry in entries], -1).reshape(-1, 2, 2)
    tensors[~np.isfinite(tensors).all(axis=(1, 2))] = np.eye(2)
    values, axes = np.linalg.eigh(tensors)
    values[(values[:, 1] <= 0) | (values[:, 0] < -LEAST_EIGENVALUE * values[:, 1])] = 1
    values = np.maximum(values / values[:, 1:], LEAST_EIGENVALUE)
    return np.einsum("nik,nk,njk->nij", axes, values, axes)
