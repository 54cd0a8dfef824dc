"""From a cleaned region to its mesh."""

from dataclasses import replace

import numpy as np
import shapely
from numpy.typing import ArrayLike

from epifield._errors import InputError
from meshes._mesh import Mesh
from meshes._region import Region, Sizes
from meshes._triangulate.arrays import Floats, Indices
from meshes._triangulate.centre_lines import centre_lines
from meshes._triangulate.corridors import Patch, divide_corridors, patches
from meshes._triangulate.lanes import Lanes
from meshes._triangulate.metric import isotropic_map
from meshes._triangulate.nodes import Nodes, Role, place_all
from meshes._triangulate.relax import collapse_at, stiffness
from meshes._triangulate.report import describe
from meshes._triangulate.road_edges import follow_roads
from meshes._triangulate.shore import AreaKeeper, containing, mark_land, without_specks
from meshes._triangulate.sizing import SizeField, count_nodes, usable_sizes
from meshes._triangulate.topology import areas, outer_facets, renumbering
from meshes._triangulate.triangulation import FIELD, OUTSIDE, Triangulation

AREA_TOLERANCE = 0.003
_LANES, _FIRST_PATCH = 1, 2
_SHORE_REFINEMENTS = 5


def estimate_nodes(region: Region, sizes: Sizes, tensor: ArrayLike | None = None) -> int:
    """About how many nodes `triangulate` would make. It is quick whatever the sizes."""
    stretch = float(np.linalg.det(isotropic_map(tensor, 2)))
    with np.errstate(over="ignore"):
        return count_nodes(region, usable_sizes(region, sizes, stretch), stretch)


def triangulate(region: Region, sizes: Sizes, tensor: ArrayLike | None = None) -> Mesh:
    """Mesh a region, with its corridors in lanes.

    With a constant diffusion `tensor` D, for a region without roads, the mesh is Delaunay in the
    metric D⁻¹, and the sizes are lengths along the direction of least diffusion.
    """
    mapping = isotropic_map(tensor, 2)
    if region.roads and not np.allclose(mapping, np.eye(2)):
        raise InputError(
            "A mesh cannot be fitted both to roads and to a diffusion that depends on direction "
            "away from them. Give one number for the diffusion, or leave the roads out."
        )
    used = usable_sizes(region, sizes, float(np.linalg.det(mapping)))
    size, inverse = SizeField(region, used), np.linalg.inv(mapping)
    outline = shapely.transform(region.outline, lambda points: points @ mapping)
    shapely.prepare(outline)
    stretches = divide_corridors(centre_lines(region.roads, used.fine), outline)
    lanes, patch_list = Lanes(stretches, used.fine), patches(stretches)

    # An outline that is nearly all detail keeps its area only with shorter edges.
    for shore_fine in used.fine / 2.0 ** np.arange(_SHORE_REFINEMENTS + 1):
        polygons = without_specks(outline, 0.15 * shore_fine**2)
        if shapely.area(polygons).sum() < 0.9 * outline.area:
            continue
        land = shapely.MultiPolygon(list(polygons))
        nodes = place_all(
            land, stretches, lanes, patch_list, lambda p: size(p @ inverse), used.fine, shore_fine
        )
        cover = _connect(nodes, lanes, patch_list, polygons, outline.area, used.fine, shore_fine)
        area = areas(cover.points, cover.cells[cover.labels != OUTSIDE]).sum()
        if abs(area / outline.area - 1) < AREA_TOLERANCE:
            break
    else:
        raise InputError(
            f"The region is made of pieces far smaller or thinner than cells of {used.fine:g} km, "
            "so its mesh would not have its area. Choose a smaller size."
        )

    is_land = cover.labels != OUTSIDE
    kept, number = renumbering(cover.cells[is_land], len(cover.points))
    cells = number[cover.cells[is_land]]
    mesh = Mesh(cover.points[kept] @ inverse, cells, {"border": outer_facets(cells)})
    mesh.towns = list(region.towns)
    gaps = 0
    if stretches:
        mesh.road_classes = list(dict.fromkeys(road.road_class for road in region.roads))
        _add_corridors(mesh, cover.cells[is_land], cover.labels[is_land], lanes, patch_list)
        mesh.road_edges, gaps = follow_roads(mesh.points, cells, nodes.routes, 2 * used.fine)
    mesh.report = describe(mesh, region, sizes, used, mapping, float(shore_fine), gaps)
    return mesh


def _connect(
    nodes: Nodes,
    lanes: Lanes,
    patch_list: list[Patch],
    polygons: np.ndarray,
    area: float,
    fine: float,
    shore_fine: float,
) -> Triangulation:
    """Triangulate the nodes, label the cells and improve them."""
    lean = np.zeros_like(nodes.points)
    lean[: len(lanes.nodes)] = 1e-4 * lanes.lean()
    cover = Triangulation.of(nodes.points + lean)
    cover.points[: len(lean)] = nodes.points
    cover.flip()
    node_polygon = mark_land(cover, polygons)
    _mark_corridors(cover, lanes, patch_list)

    roles = np.append(nodes.roles, [Role.LANE] * 4)
    corners, opposite = cover.interfaces()
    for role, chosen in (
        (Role.PATCH_EDGE, corners),
        (Role.BORDER, corners[cover.labels[opposite // 3] == OUTSIDE]),
    ):
        ends = cover.faced_by(chosen)
        roles[ends] = np.minimum(roles[ends], role)
    is_free = (roles == Role.FREE) & cover.nodes_of(cover.labels != OUTSIDE)
    cover.smooth(is_free, np.append(nodes.sizes, np.ones(4)))
    keeper = AreaKeeper(polygons, node_polygon, area)
    cover.sharpen(roles)
    for _ in range(4):
        land = np.flatnonzero(cover.labels != OUTSIDE)
        labels = cover.labels[land]
        road = stiffness(cover, land, (labels >= _FIRST_PATCH) * 1.0) * fine**2
        road += 1.2 * (roles == Role.LANE)
        field = stiffness(cover, land, np.ones(len(land))) * shore_fine**2 * (roles != Role.LANE)
        if not collapse_at(cover, np.maximum(road / 7, field / 12), roles):
            break
        cover.sharpen(roles)
    for _ in range(5):
        if not keeper.restore(cover, roles != Role.LANE):
            break
        cover.sharpen(roles)
    return cover


def _mark_corridors(cover: Triangulation, lanes: Lanes, patch_list: list[Patch]) -> None:
    """Label whole lane cells. Any other cell in a corridor belongs to the patch of its kind."""
    if not patch_list:
        return
    cover.labels[(lanes.identify(cover.cells)[0] >= 0) & (cover.labels == FIELD)] = _LANES
    field = np.flatnonzero(cover.labels == FIELD)
    centroids = cover.centroids()[field]
    kinds = [patch.kind for patch in patch_list]
    labels = [_FIRST_PATCH + kinds.index(stretch.line.kind) for stretch in lanes.stretches]
    beside = cover.cells[field].min(axis=1) < len(lanes.nodes)
    ground = containing(lanes.ground(), centroids[beside])
    cover.labels[field[beside][ground >= 0]] = np.take(
        labels, lanes.ground_owners()[ground[ground >= 0]]
    )
    for index, patch in enumerate(patch_list):
        cover.labels[field[shapely.contains_xy(patch.area, *centroids.T)]] = _FIRST_PATCH + index


def _add_corridors(
    mesh: Mesh, cells: Indices, labels: Indices, lanes: Lanes, patch_list: list[Patch]
) -> None:
    """Set each cell's class and tensor. The `cells` are numbered as the `lanes` are."""
    kinds = [patch.kind for patch in patch_list]
    kind = np.where(labels >= _FIRST_PATCH, labels - _FIRST_PATCH, -1)
    tensor: Floats = np.outer(kind >= 0, [1.0, 0.0, 1.0])
    in_lanes = np.flatnonzero(labels == _LANES)
    stretch, direction = lanes.identify(cells[in_lanes])
    assert (stretch >= 0).all()
    stretch_kinds = np.array([kinds.index(s.line.kind) for s in lanes.stretches], dtype=int)
    kind[in_lanes] = stretch_kinds[stretch]
    tensor[in_lanes] = direction[:, [0, 0, 1]] * direction[:, [0, 1, 1]]
    # A widened corridor keeps its conductance, (d_road − d) × width.
    mesh.road_tensor = tensor * np.array([k.true_width / k.width for k in kinds])[kind, None]
    classes = [mesh.road_classes.index(k.road_class) for k in kinds]
    mesh.cell_road_class = np.array([*classes, -1], dtype=np.int32)[kind]
