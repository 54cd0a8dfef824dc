"""The distributed mesh and its P1 space."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from epifield._errors import InputError
from epifield._text import find_name
from spatial._domain.copies import Copies
from spatial._domain.names import PlaceNames, TownNames, distinct
from spatial._domain.parts import Corners, Parts, as_plane_points, simplex_sizes, zone_matrix
from spatial._domain.pixels import RasterFile, RasterMeans, means_over
from spatial._domain.sites import Sites
from spatial._domain.store import StoredMesh
from spatial._domain.towns import town_shares
from spatial._domain.townspeople import townspeople_shares
from spatial._domain.ways import Ways
from spatial._parallel.ranks import MPI, Ranks
from spatial._parallel.recent import RecentlyUsed

# isort: split
import dolfinx
import ufl
from dolfinx import fem

from spatial._domain.distribute import distribute
from spatial._domain.forms import compile_form

Array = NDArray[np.float64]

_REMEMBERED_SEEDS = 1000
# A point this near to a cell, in km or as a share of the cell, counts as inside it.
_ON_EDGE = 1e-9


@dataclass(frozen=True)
class Lines:
    """The facets of a tag, with each node's km of them per km², and its inverse or else 0."""

    tag: str
    edges: NDArray[Any]
    ratio: Array
    inverse: Array


class Domain:
    """A rank's part of the mesh. A nodal array holds the nodes that the rank owns.

    Attributes:
        node_ids: The number of each owned node in the stored mesh and in the results.
        points: Their coordinates, (nodes, dimension).
        mass: Their lumped masses ∫φᵢ.
        operators, links: The last few that were assembled, for any problem on this domain.
        seed_places: Likewise, the nodes round each seed.
    """

    def __init__(self, stored: StoredMesh, ranks: Ranks) -> None:
        self.stored, self.ranks = stored, ranks
        self.dimension = stored.dimension
        self.mesh = distribute(stored, ranks)
        self.space = fem.functionspace(self.mesh, ("Lagrange", 1))
        numbering = self.space.dofmap.index_map
        self.size: int = numbering.size_local
        self.first_row: int = numbering.local_range[0]
        self.cell_dofs = self.space.dofmap.list
        self.cell_ids = np.asarray(self.mesh.topology.original_cell_index)
        geometry = self.mesh.geometry
        geometry_node = np.empty(self.size + numbering.num_ghosts, dtype=np.int32)
        geometry_node[self.cell_dofs] = geometry.dofmaps[0]
        self.ids_with_ghosts = np.asarray(geometry.input_global_indices)[geometry_node]
        self.points_with_ghosts = geometry.x[geometry_node, : self.dimension]
        self.node_ids = self.ids_with_ghosts[: self.size]
        self.points = self.points_with_ghosts[: self.size]
        self.cell_space = fem.functionspace(self.mesh, ("DG", 0))
        self._cell_weight = fem.Function(self.cell_space)
        self._mass_form = compile_form(
            self._cell_weight * ufl.TestFunction(self.space) * ufl.dx, ranks
        )
        self.mass = self.lumped(1.0)
        self.operators: RecentlyUsed[Any] = RecentlyUsed(ranks)
        self.links: RecentlyUsed[Any] = RecentlyUsed(ranks)
        self.seed_places: RecentlyUsed[Any] = RecentlyUsed(ranks, _REMEMBERED_SEEDS)
        self._made_once: dict[Hashable, Any] = {}

    def once[Value](self, key: Hashable, build: Callable[[], Value]) -> Value:
        """Return what depends on the mesh alone, such as a compiled form, building it only once."""
        if key not in self._made_once:
            self._made_once[key] = build()
        return self._made_once[key]

    @functools.cached_property
    def nodes(self) -> Sites:
        """The owned nodes, as places at which to evaluate coefficients. Collective at first."""
        stored, parts = self.stored, self.parts
        return Sites(
            self.points,
            stored.array("population")[self.node_ids] if stored.has("population") else None,
            self._town_shares(Ways.to_nodes, self.node_ids),
            parts.by_zone(parts.area_share),
            self.town_names,
            PlaceNames(distinct(stored.zones), "zone"),
            stored.crs,
            raster_means=parts.raster_on_nodes,
            corner_means=lambda field, leaf: parts.mean(parts.corner_means(field, leaf)),
            node_ids=self.node_ids[:, None],
            zone_width=self._zone_width() if stored.zones else None,
        )

    def _zone_width(self) -> float:
        in_zones = self.lumped((self.cell_array("cell_zone") >= 0).astype(float)).sum()
        mean_size = float(self.ranks.sum(in_zones)) / len(self.stored.zones)
        # Rounded, so that it is the same on any number of ranks.
        return float(f"{mean_size ** (1 / self.dimension):.9g}")

    @functools.cached_property
    def parts(self) -> Parts:
        """The owned nodes, divided among the zones that meet at them. Collective at first."""
        cells = self._cells_at_own_nodes()
        nodes = self.local_index(self.stored.array("cells")[cells])
        cell, position = np.nonzero(nodes >= 0)
        return Parts(Corners(self.stored, cells[cell], position, nodes[cell, position]), self.size)

    @functools.cached_property
    def node_parts(self) -> Sites:
        """Those parts as sites. Collective at first."""
        return self.parts.sites(self.nodes)

    @functools.cached_property
    def cells(self) -> Sites:
        """The centres of this rank's cells, likewise."""
        stored, points, dofs = self.stored, self.points_with_ghosts, self.cell_dofs
        parts, ids = self.parts, self.cell_ids
        centres = points[dofs.T].mean(axis=0)
        zone = self.cell_array("cell_zone") if stored.zones else np.full(len(centres), -1)

        @functools.cache
        def raster_means(file: RasterFile) -> RasterMeans:
            ground = points[dofs] if stored.dimension == 2 else as_plane_points(centres)
            return means_over(file, stored.crs, ground)

        return replace(
            self.nodes,
            points=centres,
            population=self._cell_population() if stored.has("population") else None,
            towns=self._town_shares(Ways.to_cells, self.cell_ids),
            zones=zone_matrix(zone, len(stored.zones)),
            raster_means=raster_means,
            corner_means=lambda field, leaf: parts.corner_values(field, leaf)[ids].mean(axis=1),
            node_ids=self.ids_with_ghosts[dofs],
        )

    @functools.cached_property
    def cell_sizes(self) -> Array:
        return simplex_sizes(self.points_with_ghosts[self.cell_dofs])

    @functools.cached_property
    def town_names(self) -> TownNames:
        return TownNames(self.stored.towns, self.stored.report.get("notes", []))

    @functools.cached_property
    def townspeople(self) -> sparse.csr_array:
        """The share of each owned node's people who travel with each town. Collective at first."""
        return self._by_town(lambda: townspeople_shares(self.stored, self._ways), self.node_ids)

    def overland(self, centre: Array, reach: float) -> tuple[NDArray[np.int64], Array]:
        """Return the owned nodes within `reach` of a point over land, and how far. Collective.

        The reach counts from the nearest node, so that some rank always has one.
        """

        def find() -> tuple[NDArray[np.int64], Array]:
            nearest = self._ways.to_nodes(centre, 0)[1].min()
            return self._ways.to_nodes(centre, math.hypot(reach, nearest))

        ids, distances = self.ranks.on_root(find)
        nodes = self.local_index(ids)
        return nodes[nodes >= 0], distances[nodes >= 0]

    def lumped(self, cell_values: Array | float) -> Array:
        """Return ∫ f·φᵢ for f constant in each cell. Collective."""
        self._cell_weight.x.array[:] = cell_values
        vector = fem.assemble_vector(self._mass_form)
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return vector.array[: self.size].copy()

    def cell_array(self, name: str) -> NDArray[Any]:
        return self.stored.array(name)[self.cell_ids]

    def facets(self, tag: str, where: str) -> NDArray[Any]:
        """Return the facets of a boundary tag, or the edges of "roads", in stored numbering."""
        roads = ["roads"] if self.stored.has("road_edges") else []
        if tag == "roads" and not roads and tag not in self.stored.boundary_tags:
            raise InputError(
                f"{where}: the mesh has no roads. Set mesh.roads or, in a gmsh mesh, draw them "
                "as a physical curve named 'roads'."
            )
        tag = find_name(tag, dict.fromkeys(self.stored.boundary_tags + roads), "tag", where)
        return self.stored.array("road_edges") if [tag] == roads else self.stored.facets(tag)

    def lines(self, tag: str, where: str) -> Lines:
        def measure() -> Lines:
            edges = self.facets(tag, where)
            ratio = self.facet_mass(edges) / self.mass
            inverse = np.divide(1, ratio, np.zeros_like(ratio), where=ratio > 0)
            return Lines(tag, edges, ratio, inverse)

        return self.once((Lines, tag), measure)

    def copies(self, lines: Lines | None = None) -> Copies:
        """Return those of the nodes on zones' borders, for the area or for some lines."""
        tag, edges = (lines.tag, lines.edges) if lines else (None, None)
        return self.once((Copies, tag), lambda: Copies(self.stored, edges))

    def nodes_on(self, lines: Lines) -> NDArray[np.int64]:
        """Return the owned nodes on some facets, with the copies that other zones have of them."""

        def find() -> NDArray[np.int64]:
            originals = self.stored.originals
            return np.flatnonzero(np.isin(originals(self.node_ids), originals(lines.edges)))

        return self.once((Domain.nodes_on, lines.tag), find)

    def facet_sizes(self, facets: NDArray[Any]) -> Array:
        """Return the length or area of each facet; a point counts as 1."""
        corners = self.stored.array("points")[facets]
        sides = corners[:, 1:] - corners[:, :1]
        gram = np.linalg.det(sides @ sides.transpose(0, 2, 1))
        return np.sqrt(gram) / (2 if facets.shape[1] == 3 else 1)

    def facet_mass(self, facets: NDArray[Any]) -> Array:
        """Return ∫φᵢ over the facets."""
        corners = facets.shape[1]
        nodes = self.local_index(facets.ravel())
        weights = np.repeat(self.facet_sizes(facets) / corners, corners)
        return np.bincount(nodes[nodes >= 0], weights[nodes >= 0], self.size).astype(float)

    def local_index(self, ids: NDArray[Any]) -> NDArray[np.int64]:
        """Return where stored nodes lie in this rank's arrays, or -1 if it does not own them."""
        return _positions(ids, self.node_ids, self._id_order)

    def gather(self, values: Array) -> Array:
        """Return a whole field on rank 0, in stored order; an empty array elsewhere."""
        counts, ids = self._layout
        received = np.empty(len(ids))
        self.ranks.comm.Gatherv(
            np.ascontiguousarray(values), (received, counts) if self.ranks.is_root else None
        )
        whole = np.empty(len(ids))
        whole[ids] = received
        return whole

    def scatter(self, whole: Array) -> Array:
        """Return this rank's part of a field that rank 0 holds."""
        counts, ids = self._layout
        values = np.empty(self.size)
        self.ranks.comm.Scatterv((whole[ids], counts) if self.ranks.is_root else None, values)
        return values

    def contains(self, point: Array) -> bool:
        """Collective."""
        inside = False
        nearby = np.ones(len(self.cell_dofs), dtype=bool)
        for axis in range(self.dimension):
            offsets = (self.points_with_ghosts[:, axis] - point[axis])[self.cell_dofs]
            nearby &= (offsets.min(axis=1) <= _ON_EDGE) & (offsets.max(axis=1) >= -_ON_EDGE)
        for corners in self.points_with_ghosts[self.cell_dofs[nearby]]:
            weights = np.linalg.solve((corners[1:] - corners[0]).T, point - corners[0])
            inside |= bool(weights.min() >= -_ON_EDGE and weights.sum() <= 1 + _ON_EDGE)
        return self.ranks.comm.allreduce(inside, MPI.LOR)

    def _cells_at_own_nodes(self) -> NDArray[np.int64]:
        """Return, in stored order, this rank's cells and others' that touch its nodes."""
        cell, corner = np.nonzero(self.cell_dofs >= self.size)
        owner = self.space.dofmap.index_map.owners[self.cell_dofs[cell, corner] - self.size]
        sent = [self.cell_ids[cell[owner == rank]] for rank in range(self.ranks.size)]
        foreign = np.unique(np.concatenate(self.ranks.comm.alltoall(sent)))
        return np.sort(np.concatenate([self.cell_ids, foreign]))

    def _cell_population(self) -> Array:
        density = self.stored.array("population")[self.ids_with_ghosts][self.cell_dofs]
        if not self.stored.has("people_shares"):
            return density.mean(axis=1)
        mass = fem.Function(self.space)
        mass.x.array[: self.size] = self.mass
        mass.x.scatter_forward()
        # DOLFINx may list a cell's corners in another order than the store does.
        ids = self.ids_with_ghosts[self.cell_dofs]
        same = ids[:, :, None] == self.cell_array("cells")[:, None, :]
        shares = np.take_along_axis(self.cell_array("people_shares"), same.argmax(axis=2), axis=1)
        return (shares * density * mass.x.array[self.cell_dofs]).sum(axis=1) / self.cell_sizes

    def _town_shares(self, within: Callable[..., Any], ids: NDArray[Any]) -> sparse.csr_array:
        """Return the towns' shares of some nodes or cells, by that method of `Ways`. Collective."""
        towns = self.stored.towns
        return self._by_town(lambda: town_shares(towns, functools.partial(within, self._ways)), ids)

    def _by_town(self, find: Callable[[], Any], ids: NDArray[Any]) -> sparse.csr_array:
        """Return (towns, ids), from the lists of town, site and share that rank 0 finds."""
        towns = self.stored.towns
        if not towns:
            return sparse.csr_array((0, len(ids)))
        town, site, shares = self.ranks.on_root(find)
        site = _positions(site, ids, np.argsort(ids))
        own = site >= 0
        return sparse.csr_array((shares[own], (town[own], site[own])), shape=(len(towns), len(ids)))

    @functools.cached_property
    def _ways(self) -> Ways:
        """For rank 0 alone."""
        return Ways(self.stored)

    @functools.cached_property
    def _id_order(self) -> NDArray[np.int64]:
        return np.argsort(self.node_ids)

    @functools.cached_property
    def _layout(self) -> tuple[list[int], NDArray[np.int64]]:
        counts = self.ranks.comm.allgather(self.size)
        ids = np.empty(sum(counts) if self.ranks.is_root else 0, dtype=np.int64)
        self.ranks.comm.Gatherv(
            np.ascontiguousarray(self.node_ids), (ids, counts) if self.ranks.is_root else None
        )
        return counts, ids


def _positions(wanted: NDArray[Any], ids: NDArray[Any], order: NDArray[Any]) -> NDArray[np.int64]:
    """Return where the wanted ones stand among `ids`, which `order` sorts; −1 if they do not."""
    if not len(ids):
        return np.full(wanted.shape, -1)
    nearest = order[np.minimum(np.searchsorted(ids, wanted, sorter=order), len(ids) - 1)]
    return np.where(ids[nearest] == wanted, nearest, -1)
