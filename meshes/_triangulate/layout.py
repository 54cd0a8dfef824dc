"""From a region to the faces that gmsh fills: its shore, corridors, barriers and zones together."""

from functools import cached_property

import numpy as np
import shapely

from meshes._geometry.arrays import Floats, Indices, norm
from meshes._region import Region, Sizes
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
# A patch is followed closely, since its shape decides how a junction conducts.
_PATCH_TOLERANCE = 0.1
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
        self.barrier_classes = list(dict.fromkeys(b.barrier_class for b in region.barriers))
        self._barriers = np.array([barrier.line for barrier in region.barriers], dtype=object)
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
        self._thin = kept.only(kept.slacks < _FINE_SLACK * np.minimum(kept.sizes, sizes.coarse))

        # Lanes give way to patches near all that the mesh must follow more closely than they can.
        small = kept.polygons[kept.thickness < _LANES_IN_A_ZONE * sizes.fine * sizes.refine]
        obstacles = [*shapely.get_rings(parts), *shapely.get_rings(small), *self._barriers]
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
            shapely.get_rings(shapely.get_parts(self._patch_areas)), Mark.PATCH, _PATCH_TOLERANCE
        )
        classes = [self.barrier_classes.index(b.barrier_class) for b in self.region.barriers]
        barriers = self._reaching_shore(land, detail)
        sketch.add(barriers, np.array(classes, dtype=np.int64))
        sketch.add(self.zoning.borders, Mark.PLAIN)
        if self.metric.constant is None:
            sketch.add(self._splints(barriers), Mark.SPLINT)
        sketch.divide(self._edge_size)
        faces = find_faces(sketch, lambda polygons: self._label(polygons, land))
        if len(faces.labels):
            open_straits(faces)
            restore_area(faces, land, self.region.outline.area, len(self.lanes.nodes))
        return faces

    @cached_property
    def _patch_areas(self) -> np.ndarray:
        return np.array([patch.area for patch in self.patches], dtype=object)

    def _slack(self, points: Floats, detail: float) -> Floats:
        size = self.size(points)
        slack = detail * np.maximum(_COARSE_SLACK * size, _FINE_SLACK * np.minimum(size, self.fine))
        if len(self._thin.polygons):
            places = shapely.points(points)
            point, thin = shapely.STRtree(self._thin.polygons).query(places, "dwithin", slack)
            distance = shapely.distance(places[point], self._thin.polygons[thin])
            np.minimum.at(slack, point, self._thin.slacks[thin] + distance)
        return slack

    def _edge_size(self, points: Floats, directions: Floats, marks: Indices) -> Floats:
        if self.metric.is_isotropic:
            return self.size(points)
        is_fitted = (marks != Mark.PATCH) | self._fits_patches
        return self.size(points) * np.where(is_fitted, self.metric.stretch(points, directions), 1)

    def _reaching_shore(self, land: np.ndarray, detail: float) -> np.ndarray:
        """The barriers, led on into the water where they end just short of it or on the shore."""
        shore = shapely.multilinestrings(shapely.get_rings(land))
        shapely.prepare(shore)
        lines = []
        for line in self._barriers:
            path = shapely.get_coordinates(line)
            for _ in range(0 if line.is_closed else 2):
                slack = self._slack(path[-1:], detail)[0]
                way = shapely.shortest_line(shore, shapely.Point(path[-1]))
                if way.length < slack and (beyond := _afloat(way, slack, land)) is not None:
                    path = np.vstack([path, way.coords[0], beyond])
                path = path[::-1]
            lines.append(shapely.LineString(path))
        return np.array(lines, dtype=object)

    def _splints(self, barriers: np.ndarray) -> np.ndarray:
        """Strips beside the barriers, with which even a loose one is the rim of some face.

        gmsh's mesher for varying metrics would lose an edge within a face.
        """
        widths = [1.5 * self.size(shapely.get_coordinates(line)).max() for line in barriers]
        strips = shapely.buffer(barriers, np.array(widths), single_sided=True)
        return np.asarray(shapely.get_rings(shapely.get_parts(strips)))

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


def _afloat(way: shapely.LineString, slack: float, land: np.ndarray) -> Floats | None:
    """A point in the water beyond where the `way` meets the shore, as far from land as may be."""
    turns = np.exp(2j * np.pi * np.arange(16) / 16)
    around = np.array(way.coords[0]) + 1.5 * slack * np.column_stack([turns.real, turns.imag])
    in_water = containing(land, around) < 0
    if not in_water.any():
        return None
    outward = around[in_water].mean(axis=0)
    return np.asarray(around[in_water][norm(around[in_water] - outward).argmin()])
