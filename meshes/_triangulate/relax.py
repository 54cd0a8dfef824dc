"""Removing the few nodes that would set the time step.

An explicit step is bounded by 1/λ, λ = max K_ii / m_i with the lumped mass m. One short edge in a
junction or on a ragged shore can raise λ several times above that of all the other cells.
"""

import numpy as np

from meshes._triangulate.arrays import Flags, Floats, Indices, norm
from meshes._triangulate.topology import areas, cotangents
from meshes._triangulate.triangulation import OUTSIDE, Triangulation


def stiffness(mesh: Triangulation, near: Indices, diffusion: Floats) -> Floats:
    """K_ii / m_i from the cells `near`, each with its isotropic `diffusion`."""
    cells, count = mesh.cells[near], len(mesh.points)
    cotangent = cotangents(mesh.points, cells).reshape(-1, 3)
    own = (cotangent.sum(axis=1, keepdims=True) - cotangent) / 2 * diffusion[:, None]
    mass = np.bincount(cells.ravel(), np.repeat(areas(mesh.points, cells) / 3, 3), count)
    return np.bincount(cells.ravel(), own.ravel(), count) / mass.clip(1e-300)


def collapse_at(mesh: Triangulation, excess: Floats, mobility: Indices) -> bool:
    """Merge each node whose `excess` is above 1 with a near neighbour. Says if any was merged."""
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
            if _may_merge(mesh, star, lost, kept):
                cells = mesh.cells[star]
                touched[cells] = True
                is_alive[star] = (cells != kept).all(axis=1)
                mesh.cells[star] = np.where(cells == lost, kept, cells)
                break
    mesh.cells, mesh.labels = mesh.cells[is_alive], mesh.labels[is_alive]
    mesh.flip(touched)
    return bool(touched.any())


def _may_merge(mesh: Triangulation, star: Indices, lost: int, kept: int) -> bool:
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
    merged = np.where(cells == lost, kept, cells)[~dies]
    return bool((areas(mesh.points, merged) > 0.05 * areas(mesh.points, cells[~dies])).all())
