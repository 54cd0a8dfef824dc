"""The land whose people each zone's cells must hold, although the cells only approximate it."""

from functools import cached_property

import numpy as np
import shapely

from meshes._cells import cell_measures
from meshes._geometry.arrays import Indices
from meshes._gis.features import POLYGONS, Geometries, parts_of
from meshes._mesh import Mesh
from meshes._notes import Notes, figure
from meshes._overlay import overlay, squares
from meshes._projection import Array
from meshes._zones import Zones, zone_numbers

NO_ZONE = 0
# A sliver is divided among its neighbours in pieces of this share of the side √area.
_SLIVER_PIECE = 1 / 200
# As shares of the region's area: what rounding leaves between zones, and what is worth a note.
_ROUNDING, _NOTABLE = 1e-14, 1e-7


class Territories:
    """A division of the region, and of the mesh's cells, by the same labels.

    A label is a zone's number in the mesh plus one, or NO_ZONE.
    """

    def __init__(
        self, mesh: Mesh, outline: shapely.Geometry, zones: Zones | None, notes: Notes
    ) -> None:
        self.mesh, self.outline, self.zones, self._notes = mesh, outline, zones, notes
        self.cell_areas = cell_measures(mesh)
        self.cell_labels = np.full(len(mesh.cells), NO_ZONE)
        self.zone_labels = np.zeros(0, dtype=np.int64)
        self.count = 1
        if zones is not None and mesh.cell_zone is not None:
            self.cell_labels = mesh.cell_zone.astype(np.int64) + 1
            self.zone_labels = zone_numbers(mesh, zones) + 1
            self.count += len(mesh.zones)

    @cached_property
    def land(self) -> tuple[Geometries, Indices]:
        """Polygons that tile the region, and the label of each."""
        if self.zones is None:
            return np.array([self.outline]), np.array([NO_ZONE])
        open_land, slivers = self._unzoned
        polygons = np.concatenate([self.zones.land, open_land])
        labels = np.concatenate([self.zone_labels, np.full(len(open_land), NO_ZONE)])
        if len(slivers) == 0:
            return polygons, labels
        grid = squares(slivers, _SLIVER_PIECE * np.sqrt(self.outline.area))
        pieces = parts_of(overlay(slivers, grid)[2], POLYGONS)[0]
        nearest = shapely.STRtree(polygons).nearest(shapely.point_on_surface(pieces))
        if (area := shapely.area(slivers).sum()) > _NOTABLE * self.outline.area:
            self._notes.append(
                f"Population: the people of {figure(area)} km² in slivers outside every zone "
                "count with the nearest one."
            )
        return np.concatenate([polygons, pieces]), np.concatenate([labels, labels[nearest]])

    @cached_property
    def _unzoned(self) -> tuple[Geometries, Geometries]:
        """The land outside every zone: the parts that have cells of their own, and the others."""
        assert self.zones is not None
        rest = parts_of(self.outline.difference(shapely.union_all(self.zones.land)), POLYGONS)[0]
        rest = rest[shapely.area(rest) > _ROUNDING * self.outline.area]
        centres = self.mesh.points[self.mesh.cells[self.cell_labels == NO_ZONE]].mean(axis=1)
        holders = shapely.STRtree(shapely.points(centres)).query(rest, "intersects")[0]
        has_cells = np.isin(np.arange(len(rest)), holders)
        return rest[has_cells], rest[~has_cells]

    @cached_property
    def own_land(self) -> Geometries:
        """For each label, the land that is its own, without slivers."""
        land = np.full(self.count, shapely.multipolygons(self._unzoned[0]), dtype=object)
        assert self.zones is not None
        by_name = dict(zip(self.zones.names, self.zones.land, strict=True))
        land[1:] = [by_name.get(name) for name in self.mesh.zones]
        shapely.prepare(land)
        return land

    def border_cells(self) -> np.ndarray:
        """Return whether each cell touches one of another label."""
        cells, labels = self.mesh.cells, self.cell_labels[:, None]
        any_label = np.zeros(len(self.mesh.points), dtype=np.int64)
        any_label[cells] = labels
        on_border = np.zeros(len(self.mesh.points), dtype=bool)
        on_border[cells[any_label[cells] != labels]] = True
        return on_border[cells].any(axis=1)

    def sums(self, values: Array, labels: Indices) -> Array:
        return np.bincount(labels, values, self.count).astype(float)

    def filled(self, totals: Array, density: Array | float = 1.0) -> Array:
        """Return people by corner: each label's total, in proportion to a density at corners."""
        even = np.repeat(self.cell_areas[:, None] / 3, 3, axis=1)
        return shared_out(totals, self.cell_labels, even * density, even)


def shared_out(totals: Array, groups: Indices, weights: Array, fallback: Array) -> Array:
    """Divide each group's total among its rows by their weights, or else by the fallback."""
    is_weighted = np.bincount(groups, weights.sum(axis=1), len(totals)) > 0
    weights = np.where(is_weighted[groups, None], weights, fallback)
    sums = np.bincount(groups, weights.sum(axis=1), len(totals))
    return weights / sums[groups, None] * totals[groups, None]
