"""From a region to the faces that gmsh fills: its shore, corridors, barriers and zones together."""

from functools import cached_property

import numpy as np
import shapely

from meshes._geometry.arrays import Floats, Indices
from meshes._region import Region, Sizes
from meshes._triangulate.barrier_lines import BarrierLines, splints
from meshes._triangulate.centre_lines import centre_lines
from meshes._triangulate.corridors import divide_corridors, patches
from meshes._triangulate.faces import (
    FIELD,
    LABEL,
    LANES,
    NO_ZONE,
    WATER,
    Faces,
    Samples,
    containing,
    find_faces,
)
from meshes._triangulate.lanes import Lanes
from meshes._triangulate.metric import Metric
from meshes._triangulate.shore import open_straits, restore_area, without_specks
from meshes._triangulate.sizing import SizeField
from meshes._triangulate.sketch import Mark, Sketch
from meshes._triangulate.zoning import Keepsakes, Zoning

# The slack, as a share of the size: where the size is `fine` or less, and far from there.
_FINE_SLACK, _COARSE_SLACK = 0.55, 0.35
# Patches and barriers are followed closely, since their shapes decide what they conduct.
_CLOSE_TOLERANCE = 0.1
# An island or lake below this many fine sizes squared has no room for a cell.
_SPECK = 0.15
# An island's shore has at least this many edges, if they are no shorter than the fine size.
_ISLAND_EDGES = 8
# Lanes keep out of a zone that is thinner than this many fine sizes, before `refine`.
_LANES_IN_A_ZONE = 2.0


class Layout:
    """All of a region that does not depend on how closely its shore is followed."""

    def __init__(self, region: Region, sizes: Sizes, metric: Metric, fits_patches: bool) -> None:
        self.region, self.fine, self.metric = region, sizes.fine, metric
        self._fits_patches = fits_patches
        self.zoning = Zoning(region.zones, region.is_all_zoned)
        parts = shapely.get_parts(region.outline)
        towns = shapely.points(np.reshape([(town.x, town.y) for town in region.towns], (-1, 2)))
        settled = parts[np.unique(shapely.STRtree(parts).nearest(towns))]
        islets = settled[shapely.area(settled) < shapely.length(settled) * sizes.fine]
        self._keepsakes = kept = Keepsakes.of(self.zoning.polygons, islets, sizes.refine)
        self.size = SizeField(region, sizes)
        self.size.lower_at(*kept.only(kept.sizes < sizes.coarse).discs())
        islands = parts[shapely.area(parts) >= _SPECK * sizes.fine**2]
        island_sizes = np.maximum(sizes.fine, shapely.length(islands) / _ISLAND_EDGES)
        radii = shapely.minimum_bounding_radius(islands)
        self.size.lower_at(shapely.get_coordinates(shapely.centroid(islands)), radii, island_sizes)
        self.barriers = BarrierLines(region.barriers, self.size)
        self.size.lower_at(*self.barriers.details())
        # A thin zone must not close, and a barrier decides on which bank people live.
        thin = kept.only(kept.slacks < _FINE_SLACK * np.minimum(kept.sizes, sizes.coarse))
        banks = self.barriers.segments(_FINE_SLACK * sizes.fine / 10)
        self._delicate = shapely.STRtree(np.concatenate([thin.polygons, banks]))
        self._delicate_slacks = np.append(
            thin.slacks, np.full(len(banks), _FINE_SLACK * sizes.fine)
        )

        # Lanes give way to patches near all that the mesh must follow more closely than they can.
        small = kept.polygons[kept.thickness < _LANES_IN_A_ZONE * sizes.fine * sizes.refine]
        obstacles = [*shapely.get_rings(parts), *shapely.get_rings(small), *self.barriers.lines]
        lines = centre_lines(region.roads, sizes.fine)
        self.stretches = divide_corridors(
            lines, region.outline, shapely.multilinestrings(obstacles)
        )
        self.lanes = Lanes(self.stretches, sizes.fine, self.zoning.borders, metric)
        self.patches = patches(self.stretches)

    def land(self, detail: float) -> np.ndarray:
        """The parts of the region that can have cells, the largest first."""
        least_area = _SPECK * (detail * self.fine) ** 2
        return without_specks(self.region.outline, least_area, self._keepsakes.centres)

    def faces(self, land: np.ndarray, detail: float) -> Faces:
        """A `detail` below 1 shrinks the slack, and so follows finer features."""
        sketch = Sketch(
            self.lanes.nodes, self.lanes.rims, lambda points: self._slack(points, detail)
        )
        sketch.add(shapely.get_rings(land), Mark.PLAIN)
        sketch.add(
            shapely.get_rings(shapely.get_parts(self._patch_areas)), Mark.PATCH, _CLOSE_TOLERANCE
        )
        barriers = self.barriers.reaching_shore(land, lambda at: detail * self._open_slack(at))
        sketch.add(barriers, self.barriers.marks, _CLOSE_TOLERANCE)
        sketch.add(self.zoning.borders, Mark.PLAIN)
        if self.metric.constant is None:
            sketch.add(splints(barriers, self.size), Mark.SPLINT)
        sketch.divide(self._edge_size)
        faces = find_faces(sketch, lambda polygons: self._label(polygons, land))
        if len(faces.labels):
            open_straits(faces)
            restore_area(faces, land, self.region.outline.area, len(self.lanes.nodes))
        return faces

    @cached_property
    def _patch_areas(self) -> np.ndarray:
        return np.array([patch.area for patch in self.patches], dtype=object)

    def _open_slack(self, points: Floats) -> Floats:
        size = self.size(points)
        return np.maximum(_COARSE_SLACK * size, _FINE_SLACK * np.minimum(size, self.fine))

    def _slack(self, points: Floats, detail: float) -> Floats:
        slack = detail * self._open_slack(points)
        if len(self._delicate):
            places = shapely.points(points)
            point, near = self._delicate.query(places, "dwithin", slack)
            distance = shapely.distance(places[point], self._delicate.geometries[near])
            np.minimum.at(slack, point, self._delicate_slacks[near] + distance)
        return slack

    def _edge_size(self, points: Floats, directions: Floats, marks: Indices) -> Floats:
        if self.metric.is_isotropic:
            return self.size(points)
        is_fitted = (marks != Mark.PATCH) | self._fits_patches
        return self.size(points) * np.where(is_fitted, self.metric.stretch(points, directions), 1)

    def _label(self, polygons: np.ndarray, land: np.ndarray) -> np.ndarray:
        samples, labels = Samples(polygons), np.empty(len(polygons), LABEL)
        part = containing(land, samples.points)
        in_lanes = samples.commonest(1 * (self.lanes.holding(samples.points) >= 0)) == 1
        labels["part"] = samples.commonest(part)
        afloat = shapely.point_on_surface(polygons[in_lanes & (labels["part"] == WATER)])
        labels["part"][in_lanes & (labels["part"] == WATER)] = shapely.STRtree(land).nearest(afloat)
        in_field = (labels["part"] != WATER) & ~in_lanes
        ground = samples.commonest(containing(self._patch_areas, samples.points))
        labels["ground"] = np.where(in_field, ground, np.where(in_lanes, LANES, FIELD))
        zone = samples.commonest(self.zoning.at(samples.points), part != WATER)
        labels["zone"] = NO_ZONE
        labels["zone"][in_field] = self.zoning.close_gaps(
            zone[in_field], polygons[in_field], self.size
        )
        return labels
