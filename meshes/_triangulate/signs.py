"""The last pass over gmsh's triangles, which gives every edge's P1 weight the right sign.

An edge that may be flipped is, if its weight is negative. One that must stay is mended instead:
the node that faces it at an obtuse angle is pushed away, or else the edge is split.
"""

import numpy as np

from meshes._geometry.arrays import Flags, Floats, Indices, norm
from meshes._geometry.topology import areas, faced_by, sides, twins, twins_of
from meshes._triangulate.faces import FIELD
from meshes._triangulate.sketch import Mark
from meshes._triangulate.triangles import ROUNDING, Triangles, first_claims

# The cotangent of 107°.
_BARELY_OBTUSE = -0.3
# The root of the largest area that a patch takes at once, in its least edges.
_MOST_ABSORBED = 2.0
_MOST_ROUNDS, _PUSHES_BEFORE_A_SPLIT = 40, 3


def mend_signs(mesh: Triangles, around: Indices | None = None, last_resort: bool = True) -> Indices:
    """Mend all edges, and return the nodes that still face one at an obtuse angle.

    Args:
        around: The only nodes whose cells have changed since the last call.
        last_resort: Split an edge even if the node in its way is free, and could be removed.
    """
    if around is None:
        mesh.flip(np.arange(len(mesh.cells)))
    changed = mesh.fixed if around is None else _flipped_round(mesh, around)
    for round_ in range(1, _MOST_ROUNDS):
        corners = _obtuse_corners(mesh, mesh.cells_at(changed))
        touched = mesh.cells[corners // 3]
        pinned = corners[last_resort | ~mesh.is_free[mesh.cells.ravel()[corners]]]
        was_pushed = len(corners) and round_ % (_PUSHES_BEFORE_A_SPLIT + 1) and _push(mesh, corners)
        if not (was_pushed or (len(pinned) and (_absorb(mesh, pinned) or _split(mesh, pinned)))):
            break
        changed = _flipped_round(mesh, touched)
    return np.asarray(mesh.cells.ravel()[corners])


def _flipped_round(mesh: Triangles, nodes: Indices) -> Indices:
    """Flip edges after a change at some nodes, and return all nodes whose cells may differ."""
    neighbours = mesh.cells[mesh.cells_at(nodes)].ravel()
    return np.append(neighbours, mesh.flip(mesh.cells_at(neighbours)))


def _obtuse_corners(mesh: Triangles, near: Indices) -> Indices:
    """The corners of some cells that may give a fixed edge a negative weight, the worst first.

    The cell beyond makes up for an obtuse angle only if it is sure to diffuse at least as fast,
    as a corridor does beside the field.
    """
    weight = mesh.cotangents(mesh.cells[near], mesh.ground[near])
    found = np.flatnonzero(weight < -ROUNDING)
    corners, weight = 3 * near[found // 3] + found % 3, weight[found]
    edge = mesh.find_fixed(faced_by(mesh.cells, corners))
    corners, weight, edge = corners[edge >= 0], weight[edge >= 0], edge[edge >= 0]
    beyond = _beyond(mesh, corners)
    own, other = mesh.labels[corners // 3], mesh.labels[beyond // 3]
    is_helped = (own["ground"] == FIELD) & (other["ground"] != FIELD)
    is_helped &= (own["zone"] == other["zone"]) & (mesh.marks[edge] < 0)
    weight += is_helped * _cotangents_at(mesh, beyond).clip(0)
    order = np.argsort(weight, kind="stable")
    return corners[order[weight[order] < -ROUNDING]]


def _beyond(mesh: Triangles, corners: Indices) -> Indices:
    """The corner that faces each from the next cell; itself, on the border."""
    near = mesh.cells_at(faced_by(mesh.cells, corners))
    twin = twins_of(mesh.cells[near], 3 * np.searchsorted(near, corners // 3) + corners % 3)
    return np.where(twin >= 0, 3 * near[twin // 3] + twin % 3, corners)


def _nodes_from(mesh: Triangles, corners: Indices) -> Indices:
    """The nodes of each corner's cell, starting from that corner."""
    return np.column_stack([mesh.cells.ravel()[corners], faced_by(mesh.cells, corners)])


def _cotangents_at(mesh: Triangles, corners: Indices) -> Floats:
    return mesh.cotangents(_nodes_from(mesh, corners), mesh.ground[corners // 3])[::3]


def _marks_faced_by(mesh: Triangles, corners: Indices) -> Indices:
    return mesh.marks[mesh.find_fixed(faced_by(mesh.cells, corners))]


def _push(mesh: Triangles, corners: Indices) -> int:
    """Move free or soft nodes just out of the circle that has their edge as its diameter."""
    apex, is_firm = mesh.cells.ravel()[corners], _marks_faced_by(mesh, corners) != Mark.PATCH
    corners = corners[mesh.is_free[apex] | (mesh.is_soft()[apex] & is_firm)]
    corners = corners[np.unique(mesh.cells.ravel()[corners], return_index=True)[1]]
    nodes = _nodes_from(mesh, corners)
    seen = mesh.as_diffusion_sees(nodes, mesh.ground[corners // 3])
    radius, distance = norm(seen[:, 2] - seen[:, 1]) / 2, norm(seen[:, 0] - seen[:, 1:].mean(1))
    outward = mesh.points[nodes[:, 0]] - mesh.points[nodes[:, 1:]].mean(axis=1)
    return mesh.move(nodes[:, 0], outward * np.minimum(1.03 * radius / distance - 1, 1.0)[:, None])


def _absorb(mesh: Triangles, corners: Indices) -> int:
    """Where the edge is a patch's outline, let the patch take both its cells, so it can flip."""
    corners = corners[_marks_faced_by(mesh, corners) == Mark.PATCH]
    # Beside a thin zone, whose nodes are all pinned, a patch would creep on from cell to cell.
    cells = np.append(corners, _beyond(mesh, corners)) // 3
    sizes = np.sqrt(areas(mesh.points, mesh.cells[cells])).reshape(2, -1)
    in_field = (mesh.ground[cells] == FIELD).reshape(2, -1)
    corners = corners[(sizes * in_field).max(axis=0) <= _MOST_ABSORBED * mesh.least_patch_edge]
    if not len(corners):
        return 0
    pairs = np.column_stack([corners, _beyond(mesh, corners)]) // 3
    pairs, ground = pairs[first_claims(pairs)], mesh.ground
    lower, higher = np.sort(ground[pairs]).T
    ground[pairs] = np.where(lower == FIELD, higher, lower)[:, None]
    near = mesh.cells_at(mesh.cells[pairs])
    edges, twin = sides(mesh.cells[near]), twins(mesh.cells[near])
    is_own = np.isin(near, pairs).repeat(3) & (twin >= 0)
    outline = edges[is_own & (ground[near].repeat(3) != ground[near[twin // 3]])]
    stays = mesh.marks != Mark.PATCH
    stays[np.setdiff1d(np.arange(len(stays)), mesh.find_fixed(edges[is_own]))] = True
    marks = np.append(mesh.marks[stays], np.full(len(outline), Mark.PATCH))
    mesh.set_fixed(np.vstack([mesh.fixed[stays], outline]), marks)
    return len(pairs)


def _split(mesh: Triangles, corners: Indices) -> int:
    """Split fixed edges, other than those of lanes, opposite the corners that face them."""
    corners = corners[_marks_faced_by(mesh, corners) > Mark.LANE_MOUTH]
    corners = corners[~_is_better_left(mesh, corners)]
    beyond = _beyond(mesh, corners)
    chosen = first_claims(np.column_stack([corners, beyond]) // 3)
    corners, beyond = corners[chosen], beyond[chosen]

    nodes = _nodes_from(mesh, corners)
    share = _split_share(mesh.as_diffusion_sees(nodes, mesh.ground[corners // 3]))
    start, end = mesh.points[nodes[:, 1:].T]
    places = start + share[:, None] * (end - start)
    new, edge = len(mesh.points) + np.arange(len(corners)), mesh.find_fixed(nodes[:, 1:])
    mesh.points = np.vstack([mesh.points, mesh.on_border(places) if mesh.on_border else places])
    mesh.is_free = np.append(mesh.is_free, np.zeros(len(new), dtype=bool))
    fixed = np.vstack([mesh.fixed, np.column_stack([new, mesh.fixed[edge, 1]])])
    fixed[edge, 1] = new
    mesh.set_fixed(fixed, np.append(mesh.marks, mesh.marks[edge]))

    has_twin = beyond != corners
    corners, new = np.append(corners, beyond[has_twin]), np.append(new, new[has_twin])
    apex, first, second = _nodes_from(mesh, corners).T
    mesh.cells[corners // 3] = np.column_stack([apex, first, new])
    mesh.cells = np.vstack([mesh.cells, np.column_stack([apex, new, second])])
    mesh.labels = np.append(mesh.labels, mesh.labels[corners // 3])
    return len(edge)


def _is_better_left(mesh: Triangles, corners: Indices) -> Flags:
    """A barely obtuse angle in a patch does less harm than the short edge that mends it."""
    nodes = _nodes_from(mesh, corners)
    height = 2 * areas(mesh.points, nodes) / norm(np.diff(mesh.points[nodes[:, 1:]], axis=1)[:, 0])
    is_barely = _cotangents_at(mesh, corners) > _BARELY_OBTUSE
    return (mesh.ground[corners // 3] >= 0) & (height < mesh.least_patch_edge) & is_barely


def _split_share(seen: Floats) -> Floats:
    """Where to split the side that faces corner 0 of each triangle, from 0 to 1.

    At the foot of the corner, nodes face each other across a narrow strip, and all is mended at
    once. If that would leave a short edge, the split goes as far from it as keeps the angle acute.
    """
    apex, start, end = (seen[:, k] @ np.array([1, 1j]) for k in range(3))
    relative = (apex - start) / (end - start)
    foot, height = relative.real, np.abs(relative.imag)
    from_end = np.minimum(foot, 1 - foot).clip(1e-12)
    acute = np.minimum(from_end + 0.9 * height**2 / from_end, 0.5)
    from_end = np.where(from_end >= 0.7 * height, from_end, acute)
    return np.where(foot < 0.5, from_end, 1 - from_end)
