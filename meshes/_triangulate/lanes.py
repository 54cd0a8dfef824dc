"""Lanes: rows of nodes along a road, so that every triangle has one edge in its direction."""

from itertools import pairwise

import numpy as np
import shapely

from meshes._geometry.arrays import Floats, Indices, norm, unit
from meshes._geometry.topology import edge_keys, sides
from meshes._triangulate.centre_lines import CentreLine
from meshes._triangulate.corridors import Patch, Stretch
from meshes._triangulate.faces import containing
from meshes._triangulate.metric import Metric
from meshes._triangulate.sizing import lane_count
from meshes._triangulate.spacing import divide

_NO_EDGES = np.empty((0, 2), dtype=np.int64)
# A cross-section is put on a zone's border if that is this many sizes from the one before.
_LEAST_STEP = 0.75


class Lanes:
    """The structured cells of all stretches with lanes. Their nodes are the first of the mesh.

    Attributes:
        stations: The places of the cross-sections of each stretch.
        shoulders: One more row of points on either side, where the solution falls off steeply.
        shouldered: The node of the lanes beside each of those.
        rows: The edges along the roads.
        mouths: The edges across the ends of the stretches.
        rims: The edges round the stretches.
    """

    def __init__(
        self, stretches: list[Stretch], fine: float, zone_borders: np.ndarray, metric: Metric
    ) -> None:
        self.stretches = [stretch for stretch in stretches if stretch.has_lanes]
        borders = shapely.STRtree(zone_borders)
        self.stations = [_stations(stretch, fine, borders, metric) for stretch in self.stretches]
        nodes, shoulders = [np.empty((0, 2))], [np.empty((0, 2))]
        shouldered = [np.empty(0, dtype=np.int64)]
        grids: list[Indices] = []
        openings: dict[CentreLine, Indices] = {}
        for stretch, stations in zip(self.stretches, self.stations, strict=True):
            line, lanes = stretch.line, lane_count(stretch.line.kind.width, fine)
            sections = line.across(stations, np.arange(-1, lanes + 2) / lanes - 0.5)
            grid = np.arange(len(stations) * (lanes + 1)).reshape(-1, lanes + 1)
            grid += sum(map(len, nodes))
            if line.is_ring and stretch.places[0] == line.places[0]:
                openings[line] = grid[0]
            # A ring's two ends are one cross-section.
            if line in openings and stretch.places[-1] == line.places[-1]:
                grid[-1], sections = openings[line], sections[:-1]
            grids.append(grid)
            nodes.append(sections[:, 1:-1].reshape(-1, 2))
            shoulders.append(sections[:, [0, -1]].reshape(-1, 2))
            shouldered.append(grid[: len(sections), [0, -1]].ravel())
        self.shouldered = np.concatenate(shouldered)
        self.nodes, self.shoulders = np.vstack(nodes), np.vstack(shoulders)
        self._grids = grids
        self.rows = np.vstack([_NO_EDGES, *(_along(grid) for grid in grids)])
        self._row_stretch = np.repeat(np.arange(len(grids)), [grid[1:].size for grid in grids])
        self.mouths = np.vstack([_NO_EDGES, *(_along(grid[[0, -1]].T) for grid in grids)])
        self.rims = np.vstack([self.mouths, *(_along(grid[:, [0, -1]]) for grid in grids)])
        self.cells = np.vstack([np.empty((0, 3), dtype=np.int64), *map(_halved, grids)])

    def holding(self, points: Floats) -> Indices:
        """The stretch whose lanes cover each point, or -1."""
        slabs = [np.stack([g[:-1, 0], g[1:, 0], g[1:, -1], g[:-1, -1]], 1) for g in self._grids]
        corners = self.nodes[np.vstack([np.empty((0, 4), dtype=np.int64), *slabs])]
        slab = containing(shapely.polygons(corners), points)
        return np.append(np.repeat(np.arange(len(slabs)), [len(own) for own in slabs]), -1)[slab]

    def kinds(self, patches: list[Patch]) -> Indices:
        """The patch of each stretch's kind of road."""
        kinds = [patch.kind for patch in patches]
        return np.array([kinds.index(s.line.kind) for s in self.stretches], dtype=np.int64)

    def identify(self, cells: Indices, points: Floats) -> tuple[Indices, Floats]:
        """The stretch and direction of some of the lanes' cells, from their edge along the road."""
        keys, known = edge_keys(sides(cells)), edge_keys(self.rows)
        own = keys.reshape(-1, 3)[
            np.arange(len(cells)), np.isin(keys, known).reshape(-1, 3).argmax(1)
        ]
        order = np.argsort(known)
        row = order[np.searchsorted(known, own, sorter=order)]
        return self._row_stretch[row], unit(np.diff(points[self.rows[row]], axis=1)[:, 0])


def _along(grid: Indices) -> Indices:
    """The edges down the columns of a grid of nodes."""
    return np.column_stack([grid[:-1].ravel(), grid[1:].ravel()])


def _halved(grid: Indices) -> Indices:
    quads = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=-1)
    return quads[..., [0, 1, 3, 1, 2, 3]].reshape(-1, 3)


def _stations(stretch: Stretch, fine: float, borders: shapely.STRtree, metric: Metric) -> Floats:
    """Places `fine` apart, and more in bends, whose inner edges would limit the time step."""
    line, places = stretch.line, stretch.places
    sizes = fine * np.maximum(1, 0.7 / (1 - line.bend(places) / 2))
    if not metric.is_isotropic:
        # An edge along the road keeps its sign while, in the metric, it is under two lanes long.
        centres = line.at(places)
        stretch_along = metric.stretch(centres, np.gradient(centres, axis=0))
        lane = line.kind.width / lane_count(line.kind.width, fine)
        area_scale = np.linalg.det(metric.maps_at(centres))
        sizes = np.minimum(sizes, 1.5 * lane * area_scale * stretch_along**2)
    anchors = [places[0]]
    for crossing in _crossings(stretch, borders):
        least = _LEAST_STEP * np.interp(crossing, places, sizes)
        if anchors[-1] + least <= crossing <= places[-1] - least:
            anchors.append(crossing)
    stations = [places[:1]]
    for start, end in pairwise([*anchors, places[-1]]):
        samples = np.concatenate([[start], places[(start < places) & (places < end)], [end]])
        fewest = 6 if stretch.is_ring and len(anchors) < 3 else 1
        stations.append(divide(samples, np.interp(samples, places, sizes), fewest)[1:])
    return np.concatenate(stations)


def _crossings(stretch: Stretch, borders: shapely.STRtree) -> Floats:
    """The places where zones' borders cross the centre line."""
    samples = stretch.line.at(stretch.places)
    centre = shapely.LineString(samples)
    near = borders.geometries[borders.query(centre, "crosses")]
    points = shapely.points(shapely.get_coordinates(shapely.intersection(near, centre)))
    walked = np.append(0.0, norm(np.diff(samples, axis=0)).cumsum())
    return np.sort(np.interp(shapely.line_locate_point(centre, points), walked, stretch.places))
