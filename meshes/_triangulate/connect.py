"""From a region's nodes to its labelled and improved triangulation."""

import numpy as np
import shapely

from meshes._triangulate.arrays import Indices
from meshes._triangulate.corridors import Patch
from meshes._triangulate.lanes import Lanes
from meshes._triangulate.nodes import Layout, Nodes, Role
from meshes._triangulate.relax import collapse_at, stiffness
from meshes._triangulate.shore import AreaKeeper, mark_land, peel
from meshes._triangulate.triangulation import FIELD, OUTSIDE, Triangulation

LANES, FIRST_PATCH = 1, 2
"""Labels of cells, after OUTSIDE and FIELD."""

# K_ii / m_i for unit diffusion and size. It is 2 along a lane and 4 on an equilateral lattice.
_MOST_PATCH_STIFFNESS = 7.0
_MOST_FIELD_STIFFNESS = 12.0
_LANE_MOUTH_STIFFNESS = 1.2


def connect(layout: Layout, nodes: Nodes, area: float) -> Triangulation:
    """Triangulate the nodes, and improve the cells until the land has the `area`."""
    lean = np.zeros_like(nodes.points)
    lean[: len(layout.lanes.nodes)] = 1e-4 * layout.lanes.lean
    cover = Triangulation.of(nodes.points + lean)
    cover.points[: len(lean)] = nodes.points
    cover.least_edge = 0.4 * layout.shore_fine
    cover.flip()
    polygons = shapely.get_parts(layout.land)
    keeper = AreaKeeper(polygons, mark_land(cover, polygons), area)
    _mark_corridors(cover, layout.lanes, layout.patches)

    roles = _roles(cover, nodes)
    is_free = (roles == Role.FREE) & cover.nodes_of(cover.labels != OUTSIDE)
    cover.smooth(is_free, np.append(nodes.sizes, np.ones(4)))
    cover.sharpen(roles)
    for merging_rounds in (4, 2):
        for _ in range(merging_rounds):
            if not _relax(cover, roles, layout):
                break
            cover.sharpen(roles)
        peel(cover)
        _absorb(cover, roles)
        restored = 0
        while restored < 4 and keeper.restore(cover, roles != Role.LANE):
            cover.sharpen(roles)
            restored += 1
        if not restored:
            break
    return cover


def _mark_corridors(cover: Triangulation, lanes: Lanes, patches: list[Patch]) -> None:
    """Label whole lane cells. Any other cell in a corridor belongs to the patch of its kind."""
    if not patches:
        return
    cover.labels[(lanes.identify(cover.cells)[0] >= 0) & (cover.labels == FIELD)] = LANES
    field = np.flatnonzero(cover.labels == FIELD)
    centroids = cover.centroids()[field]
    beside = np.flatnonzero(cover.cells[field].min(axis=1) < len(lanes.nodes))
    stretch = lanes.holding(centroids[beside])
    broken = field[beside[stretch >= 0]]
    cover.labels[broken] = FIRST_PATCH + lanes.kinds(patches)[stretch[stretch >= 0]]
    for index, patch in enumerate(patches):
        cover.labels[field[shapely.contains_xy(patch.area, *centroids.T)]] = FIRST_PATCH + index


def _roles(cover: Triangulation, nodes: Nodes) -> Indices:
    """The nodes' roles, now that it is known which of them lie on an interface."""
    roles = np.append(nodes.roles, [Role.LANE] * 4)
    corners, opposite = cover.interfaces()
    role = np.where(cover.labels[opposite // 3] == OUTSIDE, Role.BORDER, Role.PATCH_EDGE)
    np.minimum.at(roles, cover.faced_by(corners), role[:, None])
    return roles


def _absorb(cover: Triangulation, roles: Indices) -> None:
    """Where pinned nodes leave a patch's edge negative, let the patch take both its cells."""
    for _ in range(3):
        pairs = np.column_stack(cover.negative_interfaces()) // 3
        pairs = pairs[~np.isin(cover.labels[pairs], [OUTSIDE, LANES]).any(axis=1)]
        if not len(pairs):
            return
        labels = cover.labels[pairs]
        patch = np.where(labels.min(axis=1) == FIELD, labels.max(axis=1), labels.min(axis=1))
        cover.labels[pairs] = patch[:, None]
        cover.flip(cover.nodes_of(pairs.ravel()))
        cover.sharpen(roles)


def _relax(cover: Triangulation, roles: Indices, layout: Layout) -> bool:
    land, is_lane = np.flatnonzero(cover.labels != OUTSIDE), roles == Role.LANE
    in_patch = cover.labels[land] >= FIRST_PATCH
    road, field = stiffness(cover, land, [in_patch, np.ones_like(in_patch)])
    excess = np.maximum(
        (road * layout.fine**2 + _LANE_MOUTH_STIFFNESS * is_lane) / _MOST_PATCH_STIFFNESS,
        field * layout.shore_fine**2 * ~is_lane / _MOST_FIELD_STIFFNESS,
    )
    return collapse_at(cover, excess, roles, 0.12 * layout.fine**2)
