"""From a cleaned region to its mesh."""

from collections.abc import Iterator

import numpy as np
import shapely
from numpy.typing import ArrayLike

from epifield._errors import InputError
from meshes._mesh import Mesh
from meshes._region import Region, Sizes
from meshes._triangulate.arrays import Floats, Indices
from meshes._triangulate.centre_lines import centre_lines
from meshes._triangulate.connect import FIRST_PATCH, LANES, connect
from meshes._triangulate.corridors import divide_corridors, patches
from meshes._triangulate.lanes import Lanes
from meshes._triangulate.metric import isotropic_map
from meshes._triangulate.nodes import Layout, place_all
from meshes._triangulate.report import Departures, describe, survey_pieces
from meshes._triangulate.road_edges import follow_roads
from meshes._triangulate.shore import without_specks
from meshes._triangulate.sizing import SizeField, count_nodes, usable_sizes
from meshes._triangulate.topology import areas, outer_facets, renumbering
from meshes._triangulate.triangulation import OUTSIDE

AREA_TOLERANCE = 0.003
SEVERED_TOLERANCE = 0.02
_HALVINGS_FOR_AREA = 5
_HALVINGS_FOR_NECKS = 2


def estimate_nodes(region: Region, sizes: Sizes, tensor: ArrayLike | None = None) -> int:
    """About how many nodes `triangulate` would make. It is quick whatever the sizes."""
    stretch = float(np.linalg.det(isotropic_map(tensor, 2)))
    return count_nodes(region, usable_sizes(region, sizes, stretch), stretch)


def triangulate(region: Region, sizes: Sizes, tensor: ArrayLike | None = None) -> Mesh:
    """Mesh a region, with its corridors in lanes.

    With a constant diffusion `tensor` D, for a region without roads, the mesh is Delaunay in the
    metric D⁻¹, and the sizes are lengths along the direction of least diffusion.
    """
    mapping = isotropic_map(tensor, 2)
    if np.allclose(mapping, np.eye(2)):
        mapping = np.eye(2)
    elif region.roads:
        raise InputError(
            "A mesh cannot be fitted both to roads and to a diffusion that depends on direction "
            "away from them. Give one number for the diffusion, or leave the roads out."
        )
    used = usable_sizes(region, sizes, float(np.linalg.det(mapping)))
    found: list[tuple[Mesh, Departures]] = []
    for mesh, departures in _attempts(region, used, mapping):
        if abs(areas(mesh.points, mesh.cells).sum() / region.outline.area - 1) < AREA_TOLERANCE:
            if departures.pieces.severed_area < SEVERED_TOLERANCE * region.outline.area:
                break
            found.append((mesh, departures))
        if found and departures.shore_fine <= used.fine / 2**_HALVINGS_FOR_NECKS:
            mesh, departures = found[0]
            break
    else:
        raise InputError(
            f"The region is made of pieces far smaller or thinner than cells of {used.fine:g} km, "
            "so its mesh would not have its area. Choose a smaller size."
        )
    mesh.towns = list(region.towns)
    mesh.report = describe(mesh, region, sizes, used, mapping, departures)
    return mesh


def _attempts(region: Region, sizes: Sizes, mapping: Floats) -> Iterator[tuple[Mesh, Departures]]:
    """Meshes that follow ever finer detail of the border. The first is nearly always enough."""
    size, inverse = SizeField(region, sizes), np.linalg.inv(mapping)
    outline = shapely.transform(region.outline, lambda points: points @ mapping)
    shapely.prepare(outline)
    stretches = divide_corridors(centre_lines(region.roads, sizes.fine), outline)
    lanes, patch_list = Lanes(stretches, sizes.fine), patches(stretches)
    for halvings in range(_HALVINGS_FOR_AREA + 1):
        shore_fine = sizes.fine / 2**halvings
        land = without_specks(outline, 0.15 * shore_fine**2)
        if land.area < 0.9 * outline.area:
            continue
        layout = Layout(land, stretches, lanes, patch_list, sizes.fine, shore_fine)
        nodes = place_all(layout, lambda points: size(points @ inverse))
        cover = connect(layout, nodes, outline.area)
        is_land = cover.labels != OUTSIDE
        if not is_land.any():
            continue
        kept, number = renumbering(cover.cells[is_land], len(cover.points))
        cells = number[cover.cells[is_land]]
        mesh = Mesh(cover.points[kept] @ inverse, cells, {"border": outer_facets(cells)})
        gaps = 0
        if stretches:
            mesh.road_classes = list(dict.fromkeys(road.road_class for road in region.roads))
            _add_corridors(mesh, cover.cells[is_land], cover.labels[is_land], layout)
            mesh.road_edges, gaps = follow_roads(mesh.points, cells, nodes.routes, 2 * sizes.fine)
        yield mesh, Departures(shore_fine, gaps, survey_pieces(mesh, region))


def _add_corridors(mesh: Mesh, cells: Indices, labels: Indices, layout: Layout) -> None:
    """Set each cell's class and tensor. The `cells` are numbered as the layout's lanes are."""
    kinds = [patch.kind for patch in layout.patches]
    kind = np.where(labels >= FIRST_PATCH, labels - FIRST_PATCH, -1)
    tensor: Floats = np.outer(kind >= 0, [1.0, 0.0, 1.0])
    in_lanes = np.flatnonzero(labels == LANES)
    stretch, direction = layout.lanes.identify(cells[in_lanes])
    kind[in_lanes] = layout.lanes.kinds(layout.patches)[stretch]
    tensor[in_lanes] = direction[:, [0, 0, 1]] * direction[:, [0, 1, 1]]
    # A widened corridor keeps its conductance, (d_road − d) × width.
    mesh.road_tensor = tensor * np.array([k.true_width / k.width for k in kinds])[kind, None]
    classes = [mesh.road_classes.index(k.road_class) for k in kinds]
    mesh.cell_road_class = np.array([*classes, -1], dtype=np.int32)[kind]
