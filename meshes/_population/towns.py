"""Towns as Gaussians, P·exp(−2d²/r²)/Z, where d is the distance over land."""

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.special import owens_t

from meshes._barriers import cut_open
from meshes._cells import triangles
from meshes._geometry.arrays import Indices
from meshes._geometry.topology import connected_pieces, row_entries
from meshes._gis.features import Geometries
from meshes._mesh import Town
from meshes._overland import Overland
from meshes._overlay import chopped, directed_edges
from meshes._population.territories import Territories
from meshes._projection import Array

# Beyond this many radii a town's Gaussian is below 1e-12 of its peak.
_REACH = 3.75
# The reach grows by twice the distance to this many nodes, so that coarse cells are within it.
_NEIGHBOURS = 6


def town_people(territories: Territories, towns: list[Town], confined: bool = False) -> Array:
    """Return the towns' people by corner. If `confined`, each town stays in its own zone.

    A zone gets the integral of the Gaussian over its polygon, whatever its cells. Where water or a
    barrier is in the way, that is lessened as the detour lessens the Gaussian at the zone's nodes.
    """
    mesh = territories.mesh
    people = np.zeros(mesh.cells.size)
    towns = [town for town in towns if town.population > 0]
    if not towns:
        return people.reshape(-1, 3)
    surroundings = _Surroundings(territories)
    for town in towns:
        corners, straight, overland = surroundings.corners_near(town)
        labels, group = np.unique(territories.cell_labels[corners // 3], return_inverse=True)
        areas = territories.cell_areas[corners // 3]
        # Measured from each zone's nearest node, so that a town smaller than a cell cannot vanish.
        nearest = np.full(len(labels), np.inf)
        np.minimum.at(nearest, group, straight)
        unhindered = np.bincount(group, areas * _bell(straight, nearest[group], town))
        weights = areas * _bell(overland, nearest[group], town) / unhindered[group]
        if len(labels) > 1 and confined:
            weights *= labels[group] == surroundings.label_at(town)
        elif len(labels) > 1:
            weights *= surroundings.shares_by_label(town)[labels][group]
        if not weights.any():
            weights = areas * _bell(overland, overland.min(), town)
        people[corners] += town.population * (weights / weights.sum())
    return people.reshape(-1, 3)


def _bell(distance: Array, nearest: Array | float, town: Town) -> Array:
    return np.exp(-2 * (distance**2 - nearest**2) / town.radius**2)


class _Surroundings:
    """What lies round a town on its own land."""

    def __init__(self, territories: Territories) -> None:
        mesh, cut = territories.mesh, cut_open(territories.mesh)
        self._territories = territories
        self._overland = Overland(cut.mesh.points, cut.mesh.cells)
        corners = np.arange(mesh.cells.size)
        links = np.ones(len(corners)), (cut.mesh.cells.ravel(), corners)
        self._corners_at = coo_array(links).tocsr()
        islands = connected_pieces(mesh.cells, len(mesh.points))
        self._node_island, self._cell_island = islands[cut.origin], islands[mesh.cells[:, 0]]
        self._pieces: tuple[shapely.STRtree, Indices, Indices] | None = None

    def label_at(self, town: Town) -> int:
        return int(self._territories.cell_labels[self._home(town)])

    def corners_near(self, town: Town) -> tuple[Indices, Array, Array]:
        """Return corners, with their distances in a straight line and over land (or infinity)."""
        centre = np.array([town.x, town.y])
        reach = _REACH * town.radius + 2 * self._overland.spacing(centre, _NEIGHBOURS)
        nodes, straight, overland = self._overland.around(centre, reach)
        is_own = self._node_island[nodes] == self._node_island[nodes[overland.argmin()]]
        nodes, straight, overland = nodes[is_own], straight[is_own], overland[is_own]
        corners, counts = row_entries(self._corners_at, nodes)
        return corners, np.repeat(straight, counts), np.repeat(overland, counts)

    def shares_by_label(self, town: Town) -> Array:
        """Return the integral of the town's Gaussian over each label's land on its island."""
        if self._pieces is None:
            self._pieces = self._land_in_pieces()
        tree, labels, islands = self._pieces
        centre, reach = np.array([town.x, town.y]), _REACH * town.radius
        near = tree.query(shapely.box(*(centre - reach), *(centre + reach)))
        near = near[islands[near] == self._cell_island[self._home(town)]]
        shares = gaussian_shares(tree.geometries[near], centre, town.radius / 2)
        return self._territories.sums(shares, labels[near])

    def _home(self, town: Town) -> int:
        return self._overland.home_cell(np.array([town.x, town.y]))

    def _land_in_pieces(self) -> tuple[shapely.STRtree, Indices, Indices]:
        polygons, labels = self._territories.land
        pieces, owners = chopped(polygons)
        cells = np.zeros(len(pieces), dtype=np.int64)
        if self._cell_island.any():
            tree = shapely.STRtree(triangles(self._territories.mesh))
            cells = tree.nearest(shapely.point_on_surface(pieces))
        return shapely.STRtree(pieces), labels[owners], self._cell_island[cells]


def gaussian_shares(polygons: Geometries, centre: Array, deviation: float) -> Array:
    """Return the integral of a normal distribution over each polygon.

    The right triangle with a corner at the centre, a side h from there and a side s beyond it,
    holds arctan(s/h)/2π − T(h, s/h), with Owen's T. Each edge adds the difference of two of those.
    """
    edges, owners = directed_edges(polygons)
    edges = (edges - centre) / deviation
    along = edges[:, 1] - edges[:, 0]
    along /= np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-300)
    height = edges[:, 0, 0] * along[:, 1] - edges[:, 0, 1] * along[:, 0]
    h = np.maximum(np.abs(height), 1e-100)[:, None]
    slopes = np.einsum("eij,ej->ei", edges, along) / h
    held = np.arctan(slopes) / (2 * np.pi) - owens_t(h, slopes)
    shares = np.bincount(owners, np.sign(height) * (held[:, 1] - held[:, 0]), len(polygons))
    # Rounding leaves about ±1e-16 for a polygon that is far away.
    return np.maximum(shares, 0.0)
