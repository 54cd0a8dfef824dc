"""From a cleaned region to its mesh."""

from collections.abc import Iterator

import numpy as np
import shapely

from epifield._errors import InputError
from meshes._geometry.arrays import Floats, Indices
from meshes._geometry.topology import edge_keys, outer_facets, renumbering
from meshes._mesh import Mesh
from meshes._region import Region, Sizes
from meshes._triangulate.faces import LABEL, LANES, NO_ZONE, Faces
from meshes._triangulate.filling import Wanted, fill_faces
from meshes._triangulate.inner_points import centre_points, lay_shoulders
from meshes._triangulate.layout import Layout
from meshes._triangulate.metric import Metric, Tensor
from meshes._triangulate.relax import relax
from meshes._triangulate.report import Departures, Pieces, describe, survey_pieces
from meshes._triangulate.road_edges import follow_roads, waypoints
from meshes._triangulate.sizing import count_nodes, usable_sizes
from meshes._triangulate.sketch import Mark, Tangled
from meshes._triangulate.triangles import Triangles

AREA_TOLERANCE = 0.003
SEVERED_TOLERANCE = 0.02
_HALVINGS_FOR_AREA = 5
_HALVINGS_FOR_NECKS = 2


def estimate_nodes(region: Region, sizes: Sizes, tensor: Tensor = None) -> int:
    """About how many nodes `triangulate` would make. It is quick whatever the sizes."""
    scale = _area_scale(region, Metric.of(tensor))
    return count_nodes(region, usable_sizes(region, sizes, scale), scale)


def triangulate(
    region: Region, sizes: Sizes, tensor: Tensor = None, road_diffusion: bool = True
) -> Mesh:
    """Mesh a region, with its corridors in lanes, and its zones' borders and barriers as edges.

    With a diffusion `tensor` D the mesh is Delaunay in the metric D⁻¹, and the sizes are lengths
    along the direction of least diffusion. Patches are fitted to it only without `road_diffusion`.
    """
    metric = Metric.of(tensor)
    used = usable_sizes(region, sizes, _area_scale(region, metric))
    layout = Layout(region, used, metric, fits_patches=not road_diffusion)
    faces, detail, pieces = _closest_needed(layout)
    wanted = Wanted(layout.size, layout.size.steepest, metric, not road_diffusion)
    routes = waypoints(layout.stretches, layout.lanes, used.fine)
    rest, shoulders, shoulder_face = lay_shoulders(layout, faces)
    filled = fill_faces(rest, wanted, centre_points(layout, faces, routes))
    cells, face = np.vstack([shoulders, filled.cells]), np.append(shoulder_face, filled.face)
    triangles = _with_lanes(layout, faces, filled.points, cells, faces.labels[face])
    triangles.mappings = None if metric.is_isotropic else wanted.maps_at
    relax(triangles, layout.size, used.fine)

    mesh = _as_mesh(layout, triangles)
    gaps = np.empty((0, 2))
    if layout.stretches:
        mesh.road_edges, gaps = follow_roads(mesh.points, mesh.cells, routes, 2 * used.fine)
    departures = Departures(
        detail * used.fine, gaps, pieces, filled.unfitted_area, layout.barriers.gaps
    )
    mesh.report = describe(mesh, region, sizes, used, wanted, departures)
    return mesh


def _area_scale(region: Region, metric: Metric) -> float:
    """The mean factor by which the metric shrinks areas."""
    if metric.constant is not None or region.outline.is_empty:
        return 1.0 if metric.constant is None else float(np.linalg.det(metric.constant))
    west, south, east, north = region.outline.bounds
    grid = np.stack(np.meshgrid(np.linspace(west, east, 40), np.linspace(south, north, 40)), -1)
    grid = np.vstack([*grid, region.outline.point_on_surface().coords[0]])
    return metric.mean_area_scale(grid[shapely.intersects_xy(region.outline, *grid.T)])


def _closest_needed(layout: Layout) -> tuple[Faces, float, Pieces]:
    """The first faces that have the region's area, its necks of land and all its zones."""
    area, fallback = layout.region.outline.area, None
    for faces, detail, pieces in _attempts(layout):
        if abs(pieces.area / area - 1) < AREA_TOLERANCE:
            has_zones = len(_zones_on(layout, faces)) == len(layout.region.zones)
            if pieces.severed_area < SEVERED_TOLERANCE * area and has_zones:
                return faces, detail, pieces
            fallback = fallback or (faces, detail, pieces)
        if fallback and detail <= 0.5**_HALVINGS_FOR_NECKS:
            break
    if fallback is None:
        raise InputError(
            f"The region is made of pieces far smaller or thinner than cells of {layout.fine:g} "
            "km, so its mesh would not have its area. Choose a smaller size."
        )
    return fallback


def _attempts(layout: Layout) -> Iterator[tuple[Faces, float, Pieces]]:
    """Faces that follow ever finer detail of the border. The first are nearly always enough."""
    for detail in 0.5 ** np.arange(_HALVINGS_FOR_AREA + 1):
        land = layout.land(detail)
        if shapely.area(land).sum() < 0.9 * layout.region.outline.area:
            continue
        try:
            faces = layout.faces(land, detail)
        except Tangled:
            continue
        if len(faces.labels):
            yield faces, float(detail), survey_pieces(faces, land, layout.region)


def _zones_on(layout: Layout, faces: Faces) -> Indices:
    zones = np.append(faces.labels["zone"], layout.zoning.at(layout.lanes.nodes))
    return np.unique(zones[zones != NO_ZONE])


def _with_lanes(
    layout: Layout, faces: Faces, points: Floats, cells: Indices, labels: np.ndarray
) -> Triangles:
    lanes = layout.lanes
    lane_labels = np.zeros(len(lanes.cells), LABEL)
    lane_labels["ground"], lane_labels["zone"] = LANES, NO_ZONE
    if layout.region.zones:
        lane_labels["zone"] = layout.zoning.of_cells(lanes.nodes[lanes.cells])
    is_own = ~np.isin(edge_keys(faces.edges), edge_keys(lanes.rims)) | (faces.marks >= 0)
    is_own &= faces.marks != Mark.SPLINT
    fixed = np.vstack([faces.edges[is_own], lanes.rows, lanes.mouths])
    lane_marks = np.repeat([Mark.LANE_ROW, Mark.LANE_MOUTH], [len(lanes.rows), len(lanes.mouths)])
    return Triangles(
        points,
        np.vstack([lanes.cells, cells]),
        np.append(lane_labels, labels),
        fixed,
        np.append(faces.marks[is_own], lane_marks),
        np.arange(len(points)) >= len(faces.points),
        least_patch_edge=0.4 * layout.fine,
    )


def _as_mesh(layout: Layout, triangles: Triangles) -> Mesh:
    kept, number = renumbering(triangles.cells, len(triangles.points))
    cells = number[triangles.cells]
    border = outer_facets(cells)
    mesh = Mesh(triangles.points[kept], cells, {"border": border}, towns=list(layout.region.towns))
    if layout.region.zones:
        mesh.cell_zone = triangles.labels["zone"].astype(np.int32)
    fixed = number[triangles.fixed]
    is_inner = ~np.isin(edge_keys(fixed), edge_keys(border))
    for bit, name in enumerate(layout.barriers.classes):
        if len(edges := fixed[is_inner & (triangles.marks.clip(0) >> bit & 1 == 1)]):
            mesh.barriers[name] = edges
    if layout.stretches:
        _add_corridors(mesh, triangles, layout)
    return mesh


def _add_corridors(mesh: Mesh, triangles: Triangles, layout: Layout) -> None:
    """Set each cell's class and tensor."""
    mesh.road_classes = list(dict.fromkeys(road.road_class for road in layout.region.roads))
    kinds, ground = [patch.kind for patch in layout.patches], triangles.labels["ground"]
    kind = ground.clip(-1)
    tensor: Floats = np.outer(kind >= 0, [1.0, 0.0, 1.0])
    in_lanes = np.flatnonzero(ground == LANES)
    stretch, direction = layout.lanes.identify(triangles.cells[in_lanes], triangles.points)
    kind[in_lanes] = layout.lanes.kinds(layout.patches)[stretch]
    tensor[in_lanes] = direction[:, [0, 0, 1]] * direction[:, [0, 1, 1]]
    # A widened corridor keeps its conductance, (d_road − d) × width.
    mesh.road_tensor = tensor * np.array([k.true_width / k.width for k in kinds])[kind, None]
    classes = [mesh.road_classes.index(k.road_class) for k in kinds]
    mesh.cell_road_class = np.array([*classes, -1], dtype=np.int32)[kind]
