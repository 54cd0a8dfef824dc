"""All the nodes of a region's mesh, placed in order of precedence."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import shapely
from scipy.spatial import KDTree

from meshes._triangulate.arrays import Flags, Floats, Indices, SizeFunction, norm
from meshes._triangulate.corridors import Patch, Stretch
from meshes._triangulate.lanes import Lanes
from meshes._triangulate.outlines import LEAST_SPACING, Outlines, open_lines, place_nodes
from meshes._triangulate.scatter import Reaches, clear_of_edges, fill, thin

_SHORE_GRADING = 0.5


class Role(IntEnum):
    """Why a node is where it is. The higher the role, the more readily the node is moved."""

    LANE = 0
    BORDER = 1
    PATCH_EDGE = 2
    CENTRE_LINE = 3
    SHOULDER = 4
    FREE = 5


@dataclass(frozen=True)
class Nodes:
    """Points with their roles and sizes, and each stretch's waypoints along its centre line."""

    points: Floats
    roles: Indices
    sizes: Floats
    routes: list[Floats]


@dataclass(frozen=True)
class Layout:
    """What the nodes must follow. `shore_fine` is to the border what `fine` is to the roads."""

    land: shapely.MultiPolygon
    stretches: list[Stretch]
    lanes: Lanes
    patches: list[Patch]
    fine: float
    shore_fine: float


def place_all(layout: Layout, size: SizeFunction) -> Nodes:
    """Place the nodes so that the border and the corridors' edges come out as Delaunay edges."""
    land, lanes, fine = layout.land, layout.lanes, layout.fine
    patched = shapely.union_all([patch.area for patch in layout.patches])
    shapely.prepare([land, patched])
    nothing = np.empty((0, 2))
    border = place_nodes(
        _border_lines(land, patched), size, fine, nothing, layout.shore_fine / fine
    )
    taken = np.vstack([lanes.nodes, border.nodes])
    rims = place_nodes(_patch_lines(layout.patches, lanes, land), size, fine, taken)
    groups = [lanes.nodes, border.nodes, rims.nodes]
    edges = np.vstack([lanes.edges(), border.edges, rims.edges])

    def admit(points: Floats, spacing: Floats | float, margin: float) -> Flags:
        is_apart = (
            KDTree(np.vstack(groups)).query(
                points, distance_upper_bound=np.max(spacing, initial=0)
            )[0]
            >= spacing
        )
        return (
            is_apart & shapely.contains_xy(land, *points.T) & clear_of_edges(points, edges, margin)
        )

    routes = _routes(layout.stretches, lanes, fine)
    inner = [route for route, s in zip(routes, layout.stretches, strict=True) if not s.has_lanes]
    centre = np.vstack([nothing, *(route[[0, -1]] for route in inner), *inner])
    shoulders = lanes.shoulders[~shapely.intersects_xy(patched, *lanes.shoulders.T)]
    for points, spacing in ((centre, LEAST_SPACING * fine), (shoulders, 0.49 * fine)):
        points = points[admit(points, spacing, 1.02)]
        groups.append(points[thin(points, np.full(len(points), 0.65 * fine))])

    graded = _graded_from(border, size)
    low, high = np.reshape(land.bounds, (2, 2))
    free, free_sizes = fill(low, high, graded, _reaching(land, border))
    keep = admit(free, 0.6 * free_sizes, 1.15)
    near_roads = np.flatnonzero(keep & (free_sizes < 2 * fine))
    keep[near_roads] = lanes.holding(free[near_roads]) < 0
    sizes = np.concatenate([graded(np.vstack(groups)), free_sizes[keep]])
    groups.append(free[keep])
    roles = np.repeat(np.arange(len(Role)), [len(group) for group in groups])
    return Nodes(np.vstack(groups), roles, sizes, routes)


def _reaching(land: shapely.MultiPolygon, border: Outlines) -> Reaches:
    shore = KDTree(border.edges.mean(axis=1))
    slack = norm(border.edges[:, 1] - border.edges[:, 0]).max()

    def reaches(points: Floats, distance: float) -> Flags:
        near = shapely.contains_xy(land, *points.T)
        found = shore.query(points[~near], distance_upper_bound=distance + slack)[0]
        near[~near] = np.isfinite(found)
        return np.asarray(near)

    return reaches


def _border_lines(land: shapely.MultiPolygon, patched: shapely.Geometry) -> list[Floats]:
    """The border, cut where patches meet it so that a node lands there."""
    lines = []
    for ring in shapely.get_rings(shapely.get_parts(land)):
        if shapely.intersects(patched, ring):
            for piece in (ring.intersection(patched), ring.difference(patched)):
                lines += open_lines(shapely.line_merge(piece))
        else:
            lines += open_lines(ring)
    return lines


def _patch_lines(patches: list[Patch], lanes: Lanes, land: shapely.MultiPolygon) -> list[Floats]:
    """The patches' outlines on land, each stretch once, less the mouths of the lanes."""
    mouths = [
        shapely.LineString(grid[end, [0, -1]]).buffer(0.02 * stretch.line.kind.width, quad_segs=1)
        for grid, stretch in zip(lanes.grids, lanes.stretches, strict=True)
        for end in (0, -1)
    ]
    done, lines = shapely.union_all(mouths), []
    for patch in patches:
        if patch.area.area > 0:
            area = patch.area.buffer(0)
            rim = area.boundary.difference(done).intersection(land)
            lines += open_lines(shapely.line_merge(rim))
            done = done.union(area.buffer(1e-3 * patch.kind.width, quad_segs=1))
    return lines


def _routes(stretches: list[Stretch], lanes: Lanes, fine: float) -> list[Floats]:
    routes, stations = [], iter(lanes.stations)
    for stretch in stretches:
        line, (start, end) = stretch.line, stretch.places[[0, -1]]
        even = np.linspace(start, end, max(1, round(stretch.length / fine)) + 1)
        route = line.at(next(stations) if stretch.has_lanes else even)
        # Roads that share an end must find the very same node there.
        at_end = np.array([start, end]) == line.places[[0, -1]]
        route[np.array([0, -1])[at_end]] = line.ends[at_end]
        routes.append(route)
    return routes


def _graded_from(border: Outlines, size: SizeFunction) -> SizeFunction:
    """The size, lowered near those edges of the border that its detail has made short."""
    middles = border.edges.mean(axis=1)
    lengths, wanted = 1.3 * norm(border.edges[:, 1] - border.edges[:, 0]), size(middles)
    lengths = np.maximum(lengths, 0.3 * wanted)
    short = lengths < 0.75 * wanted
    if not short.any():
        return size
    tree, reach = KDTree(middles[short]), wanted.max() / _SHORE_GRADING
    lengths = np.append(lengths[short], np.inf)

    def graded(points: Floats) -> Floats:
        distance, edge = tree.query(points, k=3, distance_upper_bound=reach)
        return np.minimum(size(points), (lengths[edge] + _SHORE_GRADING * distance).min(axis=1))

    return graded
