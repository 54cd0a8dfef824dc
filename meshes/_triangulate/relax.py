"""Removing the few nodes that would set the time step.

An explicit step is bounded by 1/λ, λ = max K_ii / m_i with the lumped mass m. gmsh puts small
cells beside a short edge, and one of those can raise λ several times above that of all the others.
"""

import numpy as np

from meshes._geometry.arrays import (
    Flags,
    Floats,
    Indices,
    SizeFunction,
    cross,
    norm,
    sum_at,
    unit,
)
from meshes._geometry.topology import areas, corner_cotangents, distinct_edges, sides
from meshes._triangulate.faces import LANES
from meshes._triangulate.signs import mend_signs
from meshes._triangulate.sketch import Mark
from meshes._triangulate.triangles import Triangles, first_claims

# λ for unit diffusion and size. It is 2 along a lane and 4 on an equilateral lattice.
_MOST_IN_PATCHES, _MOST_IN_FIELD, _FROM_LANES = 7.0, 15.0, 1.2
# The share of the way to a lost node that its neighbours go.
_CLOSING_STEP = 0.25
_ROUNDS = 10
_SLIGHT_TURN = 0.35
_NEARLY, _FAR_TOO_STIFF = 1.3, 2.0
# In sizes: the longest edge that a merge may leave on a line, and the area that it may move.
_LONGEST, _MOST_AREA = 1.7, 0.12


def relax(mesh: Triangles, size: SizeFunction, fine: float) -> None:
    """Mend the signs, and merge nodes where λ is too high for the `fine` size or a smaller one."""
    obtuse = mend_signs(mesh, last_resort=False)
    changed = np.append(mesh.fixed, mesh.cells[mesh.ground >= 0])
    total = 0.0
    for _ in range(_ROUNDS):
        excess = _excess(mesh, changed, size, fine)
        excess[obtuse[mesh.is_free[obtuse]]] += 1
        # A merge that the next split undoes would be made again in every round.
        before, total = total, excess[excess > 1].sum()
        if total == 0 or np.isclose(total, before, rtol=1e-3):
            break
        lost, kept = _merges(mesh, excess, size)
        if not len(lost):
            break
        neighbours, steps = _closing_up(mesh, lost)
        number = np.arange(len(mesh.points))
        number[lost] = kept
        mesh.cells, fixed = number[mesh.cells], number[mesh.fixed]
        is_cell = (mesh.cells != np.roll(mesh.cells, 1, axis=1)).all(axis=1)
        mesh.cells, mesh.labels = mesh.cells[is_cell], mesh.labels[is_cell]
        is_edge = fixed[:, 0] != fixed[:, 1]
        mesh.set_fixed(fixed[is_edge], mesh.marks[is_edge])
        mesh.move(neighbours, steps)
        changed = np.append(
            mesh.cells[mesh.cells_at(np.append(kept, neighbours))], number[excess > 1]
        )
        obtuse = mend_signs(mesh, np.append(changed, obtuse), last_resort=False)
    mend_signs(mesh, obtuse)


def _closing_up(mesh: Triangles, lost: Indices) -> tuple[Indices, Floats]:
    """The free nodes beside those that a patch loses, and their steps into the gaps."""
    near = mesh.cells_at(lost)
    edges = sides(mesh.cells[near[mesh.ground[near] >= 0]])
    is_gap = np.isin(edges, lost)
    gap, node = edges[is_gap[:, 0] & ~is_gap[:, 1] & mesh.is_free[edges].all(axis=1)].T
    return node, _CLOSING_STEP * (mesh.points[gap] - mesh.points[node])


def _excess(mesh: Triangles, around: Indices, size: SizeFunction, fine: float) -> Floats:
    """λ at some nodes and their neighbours, as a share of what it may be; 0 at all others."""
    count = len(mesh.points)
    watched = np.flatnonzero(np.bincount(mesh.cells[mesh.cells_at(around)].ravel(), None, count))
    near = mesh.cells_at(watched)
    cells, ground = mesh.cells[near], mesh.ground[near]
    seen = mesh.as_diffusion_sees(cells, ground)
    cotangent = corner_cotangents(seen).reshape(-1, 3)
    own = (cotangent[:, [1, 2, 0]] + cotangent[:, [2, 0, 1]]) / 2
    measure = cross(seen[:, 1] - seen[:, 0], seen[:, 2] - seen[:, 0]) / 2
    mass = np.bincount(cells.ravel(), np.repeat(measure / 3, 3), count)[watched]
    in_lanes = np.bincount(cells[ground == LANES].ravel(), None, count)[watched] > 0
    patch, field = (
        np.bincount(cells[chosen].ravel(), own[chosen].ravel(), count)[watched] / mass
        for chosen in (ground >= 0, slice(None))
    )

    def excess_for(sizes: Floats) -> Floats:
        in_patches = (patch * sizes**2 + _FROM_LANES * in_lanes) / _MOST_IN_PATCHES
        return np.maximum(in_patches, field * sizes**2 * ~in_lanes / _MOST_IN_FIELD)

    sizes = np.full(len(watched), float(fine))
    doubtful = excess_for(sizes) > 1
    sizes[doubtful] = np.minimum(size(mesh.points[watched[doubtful]]), fine)
    excess = np.zeros(count)
    excess[watched] = excess_for(sizes)
    return excess


def _merges(mesh: Triangles, excess: Floats, size: SizeFunction) -> tuple[Indices, Indices]:
    """Choose an edge to collapse near each hot node. Returns the nodes that are lost, and kept."""
    hot = np.flatnonzero(excess > 1)
    hot = hot[np.argsort(-excess[hot], kind="stable")]
    edges = sides(mesh.cells[mesh.cells_at(mesh.cells[mesh.cells_at(hot)])])
    edges = distinct_edges(edges)
    edges = np.vstack([edges, edges[:, ::-1]])
    lengths = norm(np.diff(mesh.points[edges], axis=1)[:, 0])
    shortest = np.full(len(mesh.points), np.inf)
    np.minimum.at(shortest, edges[:, 0], lengths)
    is_short = lengths <= _NEARLY * shortest[edges[:, 0]]
    # Each hot node, and each of its nearest neighbours, may go for its sake.
    turn = np.full(len(mesh.points), len(hot))
    turn[hot] = np.arange(len(hot))
    np.minimum.at(turn, edges[is_short, 1], turn[edges[is_short, 0]])
    is_free, is_soft = mesh.is_free[edges[:, 0]], mesh.is_soft()[edges[:, 0]]
    slides = (mesh.find_fixed(edges) >= 0) & _may_slide(mesh, excess)[edges[:, 0]]
    may_go = (turn[edges[:, 0]] < len(hot)) & (is_free | (slides & (is_soft | is_short)))
    reluctance = shortest[edges[:, 0]] * np.where(is_free, 1, np.where(is_soft, 1.2, 1.4))
    order = np.lexsort((lengths, reluctance, turn[edges[:, 0]]))
    edges = edges[order[may_go[order]]]
    on_lines = np.unique(edges[~mesh.is_free[edges[:, 0]], 0])
    needed = on_lines[~_keeps_its_line(mesh, on_lines, excess[on_lines], size)]
    edges = edges[~np.isin(edges[:, 0], needed)]
    stars, is_sound = _stars(mesh, edges)
    sound = np.flatnonzero(is_sound)
    best = sound[np.unique(turn[edges[sound, 0]], return_index=True)[1]]
    lost, kept = edges[best[first_claims(stars[best])]].T
    return lost, kept


def _keeps_its_line(mesh: Triangles, lost: Indices, excess: Floats, size: SizeFunction) -> Flags:
    """Whether a line without the node keeps its edges short and, for a slight excess, its area."""
    count, ends = len(mesh.points), mesh.fixed.ravel()
    neighbours = np.arange(count).repeat(2).reshape(-1, 2)
    order = np.argsort(ends, kind="stable")
    others = mesh.fixed[:, ::-1].ravel()[order]
    neighbours[ends[order], 0], neighbours[ends[order][::-1], 1] = others, others[::-1]
    one, other = mesh.points[neighbours[lost].T] - mesh.points[lost]
    sizes = size(mesh.points[lost])
    most_area = _MOST_AREA * (sizes * np.minimum(excess, 2.5)) ** 2
    return (norm(one - other) < _LONGEST * sizes) & (np.abs(cross(one, other)) / 2 < most_area)


def _may_slide(mesh: Triangles, excess: Floats) -> Flags:
    """Flag the nodes within a line that is a patch's outline, or that hardly turns at them.

    A corner of the shore may go too, if it lies in a patch and is far too stiff.
    """
    count, ends = len(mesh.points), mesh.fixed.ravel()
    along = unit(np.diff(mesh.points[mesh.fixed], axis=1)[:, 0])
    turn = norm(sum_at(ends, np.stack([along, -along], axis=1).reshape(-1, 2), count))
    lowest, highest = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(lowest, ends, mesh.marks.repeat(2))
    np.maximum.at(highest, ends, mesh.marks.repeat(2))
    is_within = (np.bincount(ends, minlength=count) == 2) & (lowest == highest)
    zone, zone_at = mesh.labels["zone"][:, None], np.zeros(count, dtype=np.int64)
    is_stiff_corner = (excess > _FAR_TOO_STIFF) & (highest == Mark.PLAIN)
    near = mesh.cells_at(np.flatnonzero(is_stiff_corner))
    cells = mesh.cells[near]
    zone_at[cells] = zone[near]
    is_stiff_corner[cells[(zone_at[cells] != zone[near]) | (mesh.ground[near, None] < 0)]] = False
    is_unimportant = (lowest == Mark.PATCH) | (turn < _SLIGHT_TURN) | is_stiff_corner
    return np.asarray(is_within & (lowest > Mark.LANE_MOUTH) & is_unimportant)


def _stars(mesh: Triangles, edges: Indices) -> tuple[Indices, Flags]:
    """The cells round each lost node, padded by repeats, and whether all would stay upright."""
    near = mesh.cells_at(edges[:, 0])
    nodes = mesh.cells[near].ravel()
    order = np.argsort(nodes, kind="stable")
    first, last = (np.searchsorted(nodes[order], edges[:, 0], side) for side in ("left", "right"))
    steps = np.arange((last - first).max(initial=1))
    stars = near[order[np.minimum(first[:, None] + steps, last[:, None] - 1)] // 3]
    before = mesh.cells.take(stars, axis=0)
    after = np.where(before == edges[:, :1, None], edges[:, 1:, None], before)
    old, new = (areas(mesh.points, c.reshape(-1, 3)).reshape(stars.shape) for c in (before, after))
    dies = (before == edges[:, 1:, None]).any(axis=2)
    # A cell that goes must not take two fixed edges with it, or a face could vanish.
    is_sound = new > 0.05 * old
    is_sound[dies] = (mesh.find_fixed(sides(before[dies])) < 0).reshape(-1, 3).any(axis=1)
    return stars, is_sound.all(axis=1)
