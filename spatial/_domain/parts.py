"""The parts of nodes: a node on a border stands for ground, and people, in several zones."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from epifield._model.leaves import Leaf
from spatial._domain.ground import CornerField
from spatial._domain.pixels import RasterFile, RasterMeans, means_over
from spatial._domain.sites import Sites
from spatial._domain.store import StoredMesh
from spatial._domain.weights import with_entries

Array = NDArray[np.float64]
Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Corners:
    """Every corner of a cell at a rank's nodes, whichever rank has the cell.

    A corner's ground is the piece of its cell that is nearer to it, in barycentric coordinates,
    than to the other corners. The pieces of a cell are equal, as the lumped mass has it.

    Attributes:
        cell, position: The cell in the stored mesh, and which of its corners this is.
        node: The node, among the rank's own.
    """

    stored: StoredMesh
    cell: Indices
    position: Indices
    node: Indices

    @functools.cached_property
    def areas(self) -> Array:
        return simplex_sizes(self._points()) / (self.stored.dimension + 1)

    def ground(self) -> Array:
        """Return each corner's ground as a polygon; off triangles, the corner alone."""
        points = self._points()
        if self.stored.dimension != 2:
            return as_plane_points(points[:, 0])
        own, following, last = points.transpose(1, 0, 2)
        outline = own, (own + following) / 2, points.mean(axis=1), (own + last) / 2
        return np.stack(outline, axis=1)

    def _points(self) -> Array:
        """Return the corners of each one's cell, beginning with itself."""
        count = self.stored.dimension + 1
        positions = (self.position[:, None] + np.arange(count)) % count
        return self.stored.array("points")[
            self.stored.array("cells")[self.cell[:, None], positions]
        ]


class Parts:
    """Each of a rank's nodes, divided among the zones that meet there. Nothing here communicates.

    Attributes:
        node, zone: Those of each part. The zone is −1 outside all zones.
        area_share: The part's share of its node's area.
    """

    def __init__(self, corners: Corners, nodes: int) -> None:
        self._corners, self._nodes = corners, nodes
        stored = corners.stored
        self.node, self.zone = np.arange(nodes), np.full(nodes, -1)
        self._part_of_corner, self.area_share = corners.node, np.ones(nodes)
        if stored.zones:
            kinds = len(stored.zones) + 1
            keys = corners.node * kinds + stored.array("cell_zone")[corners.cell] + 1
            keys, self._part_of_corner = np.unique(keys, return_inverse=True)
            self.node, self.zone = keys // kinds, keys % kinds - 1
            self.area_share = self._shares(np.bincount(self._part_of_corner, corners.areas))
        self._rasters: dict[RasterFile, RasterMeans] = {}
        self._corner_values: WeakKeyDictionary[Leaf, Array] = WeakKeyDictionary()

    def sites(self, nodes: Sites) -> Sites:
        """Return the parts as sites, each at its node, with its own zone, people and ground."""
        corners, stored = self._corners, self._corners.stored
        if not stored.zones:
            return nodes
        sites = nodes.take(self.node)
        population = sites.population
        if population is not None and stored.has("people_shares"):
            by_corner = stored.array("people_shares")[corners.cell, corners.position]
            people_share = self._shares(np.bincount(self._part_of_corner, by_corner))
            population = population * people_share / self.area_share
        zones = zone_matrix(self.zone, len(stored.zones))
        return replace(
            sites,
            population=population,
            zones=zones,
            raster_means=self._on_parts,
            corner_means=self.corner_means,
        )

    def mean(self, density: Array | float) -> Array:
        """Return the nodal density that has as many people as one on the parts."""
        if np.ndim(density) == 0:
            return np.full(self._nodes, density)
        return np.bincount(self.node, self.area_share * density, self._nodes).astype(float)

    def people_shares(self, density: Array) -> Array:
        """Return each part's share of its node's people; of its area, where there is nobody."""
        shares = self._shares(self.area_share * density)
        return np.where(self.mean(density)[self.node] > 0, shares, self.area_share)

    def by_zone(self, shares: Array) -> sparse.csr_array:
        """Return the parts' shares as a matrix (zones, nodes)."""
        return with_entries(self._numbers_by_zone, shares[self._numbers_by_zone.data])

    @functools.cached_property
    def _numbers_by_zone(self) -> sparse.csr_array:
        inside = np.flatnonzero(self.zone >= 0)
        entries = inside, (self.zone[inside], self.node[inside])
        return sparse.csr_array(entries, shape=(len(self._corners.stored.zones), self._nodes))

    def corner_values(self, field: CornerField, leaf: Leaf) -> Array:
        """Return a leaf's values on the corners of the whole mesh, computed once."""
        if leaf not in self._corner_values:
            self._corner_values[leaf] = field(leaf, self._corners.stored)
        return self._corner_values[leaf]

    def corner_means(self, field: CornerField, leaf: Leaf) -> Array:
        """Return their mean over each part."""
        corners, part = self._corners, self._part_of_corner
        values = self.corner_values(field, leaf)[corners.cell, corners.position]
        return np.bincount(part, values * corners.areas) / np.bincount(part, corners.areas)

    def raster_on_nodes(self, file: RasterFile) -> RasterMeans:
        return self._raster(file).pooled(self.node, self.area_share, self._nodes)

    def _on_parts(self, file: RasterFile) -> RasterMeans:
        """A part without data is no worse off than its node: it takes that one's mean."""
        own, of_node = self._raster(file), self.raster_on_nodes(file).take(self.node)
        least = np.finfo(float).tiny * (of_node.known > 0)
        mean = np.where(own.known > 0, own.mean, of_node.mean)
        return RasterMeans(mean, np.maximum(own.known, least))

    def _raster(self, file: RasterFile) -> RasterMeans:
        if file not in self._rasters:
            corners = self._corners
            means = means_over(file, corners.stored.crs, corners.ground())
            self._rasters[file] = means.pooled(self._part_of_corner, corners.areas, len(self.node))
        return self._rasters[file]

    def _shares(self, amounts: NDArray[Any]) -> Array:
        totals = np.bincount(self.node, amounts, self._nodes)[self.node]
        return np.divide(amounts, totals, np.zeros(len(amounts)), where=totals > 0)


def simplex_sizes(corners: Array) -> Array:
    """Return the lengths, areas or volumes of cells (cells, corners, dimension)."""
    sides = corners[:, 1:] - corners[:, :1]
    if sides.shape[1] == 2:  # much faster than the general determinant
        return np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]) / 2
    return np.abs(np.linalg.det(sides)) / math.factorial(sides.shape[1])


def zone_matrix(zone: NDArray[np.integer], zones: int) -> sparse.csr_array:
    """Return the shares (zones, sites) of sites that each lie in one zone, or in none at −1."""
    inside = np.flatnonzero(zone >= 0)
    entries = np.ones(len(inside)), (zone[inside], inside)
    return sparse.csr_array(entries, shape=(zones, len(zone)))


def as_plane_points(points: Array) -> Array:
    """Return points of any dimension as polygons of one corner in the plane."""
    return np.pad(points, ((0, 0), (0, 1)))[:, None, :2]
