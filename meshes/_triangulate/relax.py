"""Removing the few nodes that would set the time step.

An explicit step is bounded by 1/λ, λ = max K_ii / m_i with the lumped mass m. One short edge in a
junction or on a ragged shore can raise λ several times above that of all the other cells.
"""

import numpy as np

from meshes._triangulate.arrays import Flags, Floats, Indices, norm
from meshes._triangulate.topology import areas, cotangents
from meshes._triangulate.triangulation import FIELD, OUTSIDE, Triangulation


def stiffness(mesh: Triangulation, near: Indices, choices: list[Flags]) -> list[Floats]:
    """K_ii / m_i on the cells `near`, for unit diffusion in each choice of those cells."""
    cells, count = mesh.cells[near], len(mesh.points)
    cotangent = cotangents(mesh.points, cells).reshape(-1, 3)
    own = (cotangent[:, [1, 2, 0]] + cotangent[:, [2, 0, 1]]) / 2
    mass = np.bincount(cells.ravel(), np.repeat(areas(mesh.points, cells) / 3, 3), count)
    return [
        np.bincount(cells[chosen].ravel(), own[chosen].ravel(), count) / mass.clip(1e-300)
        for chosen in choices
    ]


def collapse_at(mesh: Triangulation, excess: Floats, mobility: Indices, slack: float) -> bool:
    """Merge each node whose `excess` is above 1 with a near neighbour. Says if any was merged.

    A merge takes only about the area `slack` from a corridor, so as not to pinch it.
    """
    is_hot = excess > 1
    stars: dict[int, list[int]] = {}
    near = mesh.cells_at(mesh.nodes_of(mesh.cells_at(is_hot)))
    for cell, nodes in zip(near.tolist(), mesh.cells[near].tolist(), strict=True):
        for node in nodes:
            stars.setdefault(node, []).append(cell)
    touched: Flags = np.zeros(len(mesh.points), dtype=bool)
    is_alive = np.ones(len(mesh.cells), dtype=bool)
    hot = np.flatnonzero(is_hot)
    for node in hot[np.argsort(-excess[hot], kind="stable")].tolist():
        if touched[node]:
            continue
        star = np.array(stars[node])
        others = np.setdiff1d(mesh.cells[star[mesh.labels[star] != OUTSIDE]], node)
        lengths = norm(mesh.points[others] - mesh.points[node])
        options = [
            pair
            for other in others[np.argsort(lengths)[:2]].tolist()
            for pair in sorted([(node, other), (other, node)], key=lambda p: -mobility[p[0]])
            if mobility[pair[0]] > 0 and not touched[other]
        ]
        for lost, kept in options:
            star = np.array(stars[lost])
            if _may_merge(mesh, star, lost, kept, slack * min(excess[node], 2.5) ** 2):
                cells = mesh.cells[star]
                touched[cells] = True
                is_alive[star] = (cells != kept).all(axis=1)
                mesh.cells[star] = np.where(cells == lost, kept, cells)
                break
        else:
            # A lone sliver of land, which no merge can mend, goes under water.
            land = [cell for cell in stars[node] if mesh.labels[cell] != OUTSIDE]
            if len(land) == 1 and excess[node] > 1.5 and mesh.labels[land[0]] == FIELD:
                mesh.labels[land] = OUTSIDE
                touched[mesh.cells[land]] = True
    mesh.cells, mesh.labels = mesh.cells[is_alive], mesh.labels[is_alive]
    mesh.flip(touched)
    return bool(touched.any())


def _may_merge(mesh: Triangulation, star: Indices, lost: int, kept: int, slack: float) -> bool:
    """Whether no cell would turn over, no label would vanish and no interface would be torn."""
    cells, labels = mesh.cells[star], mesh.labels[star]
    dies = (cells == kept).any(axis=1)
    if len(set(labels.tolist())) > 1:
        if set(labels[dies].tolist()) != set(labels.tolist()):
            return False
        is_corner = cells == lost
        ahead, behind = (cells[np.roll(is_corner, step, axis=1)] for step in (1, 2))
        changes = labels[np.argsort(ahead)] != labels[np.argsort(behind)]
        if changes.sum() > 2 or not (labels[~dies] != OUTSIDE).any():
            return False
    before, after = (
        areas(mesh.points, cells),
        areas(mesh.points, np.where(cells == lost, kept, cells)),
    )
    return bool(
        (after > 0.05 * before)[~dies].all() and (before - after) @ (labels > FIELD) < slack
    )
